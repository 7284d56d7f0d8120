# A serial arm from its URDF file, as docs/arms.md describes.
_target_: gpcl.envs.robots.UrdfRobot
path: ???  # the URDF file
tip: ???  # the link that ends the chain
spheres: null  # a file of link,x,y,z,radius; null: from the URDF's collision geometry
tool: null  # more spheres: such a file, or [[x,y,z,radius],...] on the tip
hold: null  # joints that stay put, as in {finger_joint:0.02}; others off the chain are covered over their range
known_clear: null  # links that can hit nothing, on your word, as in [link1]
self_collision: true  # or false, or an SRDF file
# These two, if null, come from the demonstrations, or under plan.py from the constraint.
max_control: null  # the longest step in joint space
dt: null  # seconds per step
goal_tolerance: 0.01
