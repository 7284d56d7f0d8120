defaults:
  - common
  - env: quad
  - learner: gp
  - planner: gpccrrt
  - _self_
  - sweep: null
  - override hydra/job_logging: none

demonstrations: null  # null: the task's own number
folds: null  # of the self-check; null: 3 for learner=gp, else 0, which is off
queries: 6
minari: null  # a new folder, to write the demonstrations as a Minari dataset too
cache: true  # reuse demonstrations and contacts

hydra:
  job:
    name: train
  help:
    header: "Demonstrate, learn, plan, act and report on one task: train.py env=quad\n"
