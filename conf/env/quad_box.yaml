_target_: gpcl.envs.tasks.quad_box
paper: {epochs: 600, learning_rate: 0.1, boxes: 2}  # the defaults of learner=paper and learner=boxes
