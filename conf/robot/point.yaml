_target_: gpcl.envs.robots.Point
