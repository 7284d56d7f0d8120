# learn.py learns a constraint from demonstrations. It needs a robot, from conf/robot.
defaults:
  - common
  - robot: null
  - learner: gp
  - _self_
  - override hydra/job_logging: none

demos: null  # required: a file or folder of demonstrations, as docs/files.md describes
columns: null  # the file's own names, as in 'columns={x:pos_x,demo:trial}'; or ours in its order, 'columns=[time,x,y]'
units: null  # those that the file does not state, as in units=mm, 'units=[mm,ms]' or 'units={theta:deg}'
topic: null  # if there are several: a bag's topic, a motion capture's object, or a MATLAB or HDF5 file's groups
pause: null  # split a long log wherever the robot rests for this many seconds
trust: auto  # optimal: its bends are contacts; suboptimal: people and other controllers; auto decides
margin: null  # how far a suboptimal demonstrator keeps from obstacles, in the axes' units; null: estimated
cost: auto  # infer its weights if the robot's own fail; or stated; or weights, as in 'cost={smoothness:20}'
folds: null  # the self-check's further fits; 0: off, and the verdict is limited at best; null: 3 for learner=gp, else 0

hydra:
  job:
    name: learn
  help:
    header: "Learn a constraint from a file of demonstrations: learn.py robot=car demos=demos.csv\n"
    footer: robot and learner
