_target_: gpcl.envs.tasks.cup
paper: {epochs: 500, learning_rate: 0.05, boxes: 5}  # the defaults of learner=paper and learner=boxes
