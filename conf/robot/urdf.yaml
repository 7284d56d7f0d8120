# A serial arm from its URDF file, as docs/arms.md describes.
_target_: gpcl.envs.robots.UrdfRobot
path: ???  # the URDF file
tip: ???  # the link that ends the chain
spheres: null  # a file of link,x,y,z,radius; null: from the URDF's collision geometry
max_control: null  # the longest step in joint space; null: from the demonstrations, or under plan.py the constraint
