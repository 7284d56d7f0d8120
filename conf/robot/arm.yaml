_target_: gpcl.envs.robots.Arm
