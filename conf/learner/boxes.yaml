_target_: gpcl.agents.learner.BoxFitter
# The paper has a number of boxes for each task.
boxes: ${oc.select:env.paper.boxes,10}
time_limit: 20.0  # seconds for the MILP
tolerance: 0.03  # how near a face counts as on it, as a share of the demonstrations' spread
