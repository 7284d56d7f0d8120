_target_: gpcl.agents.planner.PlannerSettings
delta: 0.1  # the whole motion must be safe with probability 1 - delta
time_budget: 10.0  # seconds for each query
refine: true  # shorten and smooth the first plan, which otherwise keeps to the demonstrations
check: incremental  # how an extension is judged: incremental, plain (Algorithm 1's full CDF, between waypoints too) or boole (a sum of risks)
tracking_error: 0.0  # how far the robot may be from its plan, in the axes' units; the probability covers that tube
