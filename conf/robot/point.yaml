_target_: gpcl.envs.robots.Point
axes: null  # such as [x,y,z]; null: the constraint's, or x, y and also z if the demonstrations have it
max_control: 1.0  # the longest step
dt: 1.0  # seconds per step
goal_tolerance: null  # null: 0.3 of the longest step
