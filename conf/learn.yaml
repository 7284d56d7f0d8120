defaults:
  - common
  - robot: null
  - learner: gp
  - _self_
  - override hydra/job_logging: none

demos: null
columns: null  # the file's own names, as in 'columns={x:pos_x,demo:trial}'
trust: auto  # optimal: its bends are contacts; suboptimal: people and other controllers; auto decides
margin: null  # how far a suboptimal demonstrator keeps from obstacles; null: estimated
cost: auto  # infer its weights if need be; or stated; or weights, as in 'cost={smoothness:20}'
folds: null  # of the self-check; null: 3 for learner=gp, else 0, which is off

hydra:
  job:
    name: learn
  help:
    header: "Learn a constraint from a file of demonstrations: learn.py robot=car demos=demos.csv\n"
