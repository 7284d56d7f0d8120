_target_: gpcl.envs.tasks.car
# The schedule that learner=paper follows, and the boxes that learner=boxes may use.
paper: {epochs: 150, learning_rate: 0.08, boxes: 20}
