_target_: gpcl.agents.planner.PlannerSettings
delta: 0.1
time_budget: 10.0
refine: true
check: incremental
tracking_error: 0.0
