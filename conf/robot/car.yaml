_target_: gpcl.envs.robots.Car
dt: 0.5  # seconds per step
