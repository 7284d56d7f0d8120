_target_: gpcl.agents.learner.BoxFitter
boxes: ${oc.select:env.paper.boxes,10}  # the most boxes; under train.py, the paper's number for the task
time_limit: 20.0  # seconds for the MILP
tolerance: 0.03  # how near a face counts as on it, as a share of the demonstrations' spread
