_target_: gpcl.agents.demonstrator.Demonstrator
_partial_: true
attempts: 3  # the most solutions that are compared for each demonstration
cost: null  # weights that the learner is not told, such as '{control_a:0.3}'; null: the robot's stated cost
