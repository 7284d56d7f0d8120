_target_: gpcl.agents.learner.GaussianFitter
