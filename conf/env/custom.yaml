# Your own task, as docs/robots.md describes. Add its arguments as +env.limit=2.
_target_: gpcl.scripts.custom.task
source: ???  # FILE.py:NAME or MODULE:NAME
paper: {epochs: 150, learning_rate: 0.08, boxes: 10}  # the defaults of learner=paper and learner=boxes
