_target_: gpcl.envs.robots.Point
axes: null  # such as [x,y,z]; null: the constraint's, or x, y and also z if the demonstrations have it
max_control: null  # the longest step; null: 1
dt: null  # seconds per step; null: 1
goal_tolerance: null  # null: 0.3 of the longest step
