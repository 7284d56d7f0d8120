_target_: gpcl.agents.learner.PaperFitter
# The paper has a schedule for each task.
epochs: ${oc.select:env.paper.epochs,150}
learning_rate: ${oc.select:env.paper.learning_rate,0.08}
rho: 2.0
