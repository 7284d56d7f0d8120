_target_: gpcl.envs.tasks.quad_box
# The schedule that learner=paper follows.
paper: {epochs: 600, learning_rate: 0.1}
