_target_: gpcl.envs.robots.Quadrotor
