"""The demonstrator, the learner, the asker, the planner and the report."""
