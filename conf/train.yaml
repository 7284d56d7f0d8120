# train.py demonstrates a task, learns, scores the result against the truth, plans, and runs each plan.
defaults:
  - common
  - env: quad
  - demonstrator: optimal
  - learner: gp
  - planner: gpccrrt
  - _self_
  - sweep: null
  - override hydra/job_logging: none

demonstrations: null  # how many to make; null: the task's own number, or none with ask.aim=window
trust: auto  # optimal: its bends are contacts; suboptimal: people and other controllers; auto decides
margin: null  # how far a suboptimal demonstrator keeps from obstacles, in the axes' units; null: estimated
cost: auto  # infer its weights if the robot's own fail; or stated; or weights, as in 'cost={smoothness:20}'
folds: null  # the self-check's further fits; 0: off, and the verdict is limited at best; null: 3 for learner=gp, else 0
queries: 6  # how many starts and goals to plan for; 0 skips planning
# Standard deviations while the plans are run, in the states' units: one for all, or by name, as '{vx:0.02,vy:0.02}'.
# Allow for them with planner.tracking_error.
disturbance: 0.0  # added to the state at each step
sensor_noise: 0.0  # added to the state that the planner sees
minari: null  # a new folder, to write an optimal demonstrator's motions as a Minari dataset too
cache: true  # reuse demonstrations and contacts; GPCL_CACHE_DIR sets the folder
cache_megabytes: 1000  # beyond this size, the least recently used entries are removed
ask:
  aim: null  # window or queries: ask for demonstrations until the window is known, or every query has a plan
  budget: null  # the most requests; null: the task's own number of demonstrations
  batch: null  # the most requests in a round; null: 1 for a window, and all that the queries need
  unsure: 10.0  # the window counts as known once at most this percent of it is not 99% sure either way

hydra:
  job:
    name: train
  help:
    header: "Demonstrate, learn, plan, act and report on one task: train.py env=quad\n"
    footer: all but robot
