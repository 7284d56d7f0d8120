defaults:
  - common
  - robot: null
  - planner: gpccrrt
  - _self_
  - override hydra/job_logging: none

constraint: null
# Either a file of queries, or one start and goal.
queries: null
columns: null  # the file's own names, as in 'columns={start_x:from_x}'
start: null
goal: null
at_tip: null  # whether the goal is for an arm's tip; null: its length tells
arrival: null
speed: null  # for robot=urdf: give plans.csv times, at this share of the joints' speed limits
style: true  # refine plans with the cost weights that the constraint stores

hydra:
  job:
    name: plan
  help:
    header: "Plan under a learned constraint: plan.py robot=car constraint=constraint.npz queries=queries.csv\n"
