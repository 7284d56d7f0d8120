_target_: gpcl.envs.tasks.cup
# The schedule that learner=paper follows.
paper: {epochs: 500, learning_rate: 0.05}
