# What is null comes from the demonstrations, or under plan.py from the constraint.
_target_: gpcl.envs.robots.Point
axes: null  # such as [x,y,z]
max_control: null  # the longest step
dt: null  # seconds per step
goal_tolerance: null  # null: 0.3 of the longest step
