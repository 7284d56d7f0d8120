defaults:
  - common
  - robot: null
  - learner: gp
  - planner: gpccrrt
  - _self_
  - override hydra/job_logging: none

count: 3  # the most requests
# The aim is either to know a window, or to make a file of queries plannable at planner.delta.
window: null  # its corners, as in 'window=[[-4,-4],[4,4]]'; null: round the demonstrations
queries: null
query_columns: null  # that file's own names, as in 'query_columns={start_x:from_x}'
goal_window: null  # the region for starts and goals, if the constraint is not on the position
refused: null  # a file of earlier requests that could not be demonstrated

demos: null  # null: there are none yet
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
    name: ask
  help:
    header: "Propose the next starts and goals to demonstrate: ask.py robot=point demos=demos.csv count=3\n"
