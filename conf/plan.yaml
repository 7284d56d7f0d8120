defaults:
  - common
  - robot: null
  - planner: gpccrrt
  - _self_
  - override hydra/job_logging: none

constraint: null
# Either a file of queries, or one start and goal.
queries: null
start: null
goal: null
arrival: null

hydra:
  job:
    name: plan
  help:
    header: "Plan under a learned constraint: plan.py robot=car constraint=constraint.npz queries=queries.csv\n"
