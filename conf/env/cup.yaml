_target_: gpcl.envs.tasks.cup
# The schedule that learner=paper follows, and the boxes that learner=boxes may use.
paper: {epochs: 500, learning_rate: 0.05, boxes: 5}
