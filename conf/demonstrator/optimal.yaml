# Minimises the robot's cost with IPOPT. A solution is dropped unless IPOPT converged fully, or if a step jumps through
# an obstacle. For a body, that is common with small spheres beside thin boards.
_target_: gpcl.agents.demonstrator.Demonstrator
_partial_: true
attempts: 3  # the most solutions that are compared for each demonstration
cost: null  # weights that the learner is not told, such as '{control_a:0.3}'; null: the robot's stated cost
