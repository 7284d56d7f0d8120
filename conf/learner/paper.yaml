_target_: gpcl.agents.learner.PaperFitter
# The published recipe. Under train.py, the schedule is the paper's for the task.
epochs: ${oc.select:env.paper.epochs,150}  # Adam's steps
learning_rate: ${oc.select:env.paper.learning_rate,0.08}  # Adam's
rho: 2.0  # the standard deviations by which the loss asks demonstrated states to be safe
