# A serial arm from its URDF file, as docs/arms.md describes.
_target_: gpcl.envs.robots.UrdfRobot
path: ???  # the URDF file
tip: ???  # the link that ends the chain
spheres: null  # the body, as a file of link,x,y,z,radius in metres; null: from the URDF's collision geometry
tool: null  # more spheres: such a file, or [[x,y,z,radius],...] on the tip
hold: null  # joints that stay put, as in {finger_joint:0.02}; others off the chain are covered over their range
known_clear: null  # links that can hit nothing, on your word, as in [link1]; plans do not keep them clear
self_collision: true  # keep the links apart; or false; or an SRDF file that names the links that may touch
# These two, if null, come from the demonstrations, or under plan.py from the constraint.
max_control: null  # the longest step in joint space, in radians (metres for a sliding joint)
dt: null  # seconds per step
goal_tolerance: 0.01  # how near counts as arrived: in radians for a pose, and in metres for the tip
