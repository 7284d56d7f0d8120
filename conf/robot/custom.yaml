# Your own robot, as docs/robots.md describes. Add its arguments as +robot.mass=2.
_target_: gpcl.scripts.custom.robot
source: ???  # FILE.py:NAME or MODULE:NAME
