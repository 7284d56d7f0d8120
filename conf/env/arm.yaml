_target_: gpcl.envs.tasks.arm
paper: {epochs: 150, learning_rate: 0.08, boxes: 10}  # the defaults of learner=paper and learner=boxes
