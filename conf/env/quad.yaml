_target_: gpcl.envs.tasks.quad
# The schedule that learner=paper follows.
paper: {epochs: 150, learning_rate: 0.08}
