_target_: gpcl.envs.tasks.quad
paper: {epochs: 150, learning_rate: 0.08, boxes: 6}  # the defaults of learner=paper and learner=boxes
