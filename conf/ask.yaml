# ask.py proposes what to demonstrate next. It needs a robot, from conf/robot.
defaults:
  - common
  - robot: null
  - learner: gp
  - planner: gpccrrt
  - _self_
  - override hydra/job_logging: none

count: 3  # the most requests
# The aim is either to know a window, or to make a file of queries plannable at planner.delta.
window: null  # its corners, as in 'window=[[-4,-4],[4,4]]'; null: round the demonstrations, or else a URDF arm's reach
queries: null  # that file, in place of window
query_columns: null  # that file's own names, as in 'query_columns={start_x:from_x}'
# If the constraint is not on the position, starts and goals need a region of their own.
goal_window: null  # its corners; null: a URDF arm's limits, or what the demonstrations span
refused: null  # a file of earlier requests that could not be demonstrated

demos: null  # a file or folder of demonstrations; null: there are none yet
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
    name: ask
  help:
    header: "Propose the next starts and goals to demonstrate: ask.py robot=point demos=demos.csv count=3\n"
    footer: robot, learner and planner
