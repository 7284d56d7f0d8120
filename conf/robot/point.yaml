# What is null comes from the demonstrations, or under plan.py from the constraint, if the same robot learned it.
# There, giving dt alone keeps the speed.
_target_: gpcl.envs.robots.Point
axes: null  # such as [x,y,z]; null: x and y, and z if the demonstrations have it
max_control: null  # the longest step, in the axes' units
dt: null  # seconds per step
goal_tolerance: null  # how near counts as arrived, likewise; null: 0.3 of the longest step
