# benchmark.py writes each table as NAME.csv and NAME.md.
defaults:
  - _self_
  - override hydra/job_logging: none

tables: null  # those of docs/results.md, and scale, length, tree and worlds; null: all of them, which takes hours
tasks: null  # for the tables that have a row for each task; null: all of them
seeds: 3  # repetitions, as in accuracy, asking and speed; for each, worlds makes 3 worlds and sweeps runs 8 jobs
queries: 100  # for the calibration table, and tree grows 1,000 nodes for each; the others take at most 20
worlds: 45  # for the reliability table; shapes takes as many rooms, and ablation the first ten
first_world: 1000  # their first seed, and the asking table's; those below 100 are for tuning
plans: 30  # wanted in each of them
time_budget: 1.0  # seconds for each of their queries; a joined one has the planner's default
scenes: 12  # of each family, for the people, trust and floor_plans tables; their seeds start at first_world
motions: 3000  # the most, for the crowd_scale table
episodes: 200  # for the filter table; their seeds start at first_world
# The recordings table reads outside/d3il and outside/thor_magni in its folder. The motion_bench table reads
# obstacles.csv, queries.csv and panda_spherized.urdf.
recordings: null  # the folder for the recordings table; null: it is skipped
motion_bench: null  # a folder of MotionBenchMaker scenes, for the motion_bench table; null: it is skipped
release: null  # a checkout of an earlier release, such as a git worktree, for the speed table; null: it is skipped
reference: null  # a folder of reference sets; null: the demonstrator's data stand in for them

hydra:
  job:
    name: benchmark
    chdir: false
  help:
    template: |
      Measure the tables in docs/results.md: benchmark.py 'tables=[planning]'

      The comments in gpcl's conf/benchmark.yaml explain each key.

      $CONFIG
