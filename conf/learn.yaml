defaults:
  - common
  - robot: null
  - learner: gp
  - _self_
  - override hydra/job_logging: none

demos: null
columns: null  # the file's own names, as in 'columns={x:pos_x,demo:trial}'; or ours in its order, 'columns=[time,x,y]'
units: null  # those that the file does not state, as in units=mm, 'units=[mm,ms]' or 'units={theta:deg}'
topic: null  # of a bag, or the object of a motion capture, if there are several
pause: null  # split a long log wherever the robot rests for this many seconds
trust: auto  # optimal: its bends are contacts; suboptimal: people and other controllers; auto decides
margin: null  # how far a suboptimal demonstrator keeps from obstacles; null: estimated
cost: auto  # infer its weights if need be; or stated; or weights, as in 'cost={smoothness:20}'
folds: null  # of the self-check; null: 3 for learner=gp, else 0, which is off

hydra:
  job:
    name: learn
  help:
    header: "Learn a constraint from a file of demonstrations: learn.py robot=car demos=demos.csv\n"
