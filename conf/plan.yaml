# plan.py plans under a constraint. It needs a robot, from conf/robot, whose axes are the constraint's.
defaults:
  - common
  - robot: null
  - planner: gpccrrt
  - _self_
  - override hydra/job_logging: none

constraint: null  # required: a constraint.npz
# Either a file of queries, or one start and goal.
queries: null  # the file, as docs/files.md describes
columns: null  # the file's own names, as in 'columns={start_x:from_x}'
start: null  # a whole state, as in 'start=[2.2,-0.5,2.3,0,0]'
goal: null  # a position, or a whole state to arrive in; for an arm with a body, also a place for its tip
at_tip: null  # whether the goal is for an arm's tip; null: its length tells, which it cannot with three joints
arrival: null  # other states to arrive with, as in 'arrival={v:0,omega:0}'
speed: null  # for robot=urdf: give plans.csv times, at this share of the joints' speed limits, at most 1
style: true  # refine plans with the cost weights that the constraint stores, if the same robot learned it

hydra:
  job:
    name: plan
  help:
    header: "Plan under a learned constraint: plan.py robot=car constraint=constraint.npz queries=queries.csv\n"
    footer: robot and planner
