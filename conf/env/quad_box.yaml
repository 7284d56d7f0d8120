_target_: gpcl.envs.tasks.quad_box
# The schedule that learner=paper follows, and the boxes that learner=boxes may use.
paper: {epochs: 600, learning_rate: 0.1, boxes: 2}
