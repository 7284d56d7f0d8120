_target_: gpcl.envs.tasks.box_map
path: ???  # a map of boxes, in dynobench's YAML format
dt: 0.75  # seconds per step
paper: {epochs: 150, learning_rate: 0.08, boxes: 20}  # the defaults of learner=paper and learner=boxes
