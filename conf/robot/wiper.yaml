_target_: gpcl.envs.robots.Wiper
