"""The demonstrator, the learner and the planner."""
