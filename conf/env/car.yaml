_target_: gpcl.envs.tasks.car
paper: {epochs: 150, learning_rate: 0.08, boxes: 20}  # the defaults of learner=paper and learner=boxes
