defaults:
  - _self_
  - override hydra/job_logging: none

tables: null  # null: all of them; docs/results.md has their names
tasks: null  # null: all of them
seeds: 3  # for the accuracy and asking tables
queries: 100  # for the calibration table; the others take at most 20
worlds: 45  # for the reliability table
first_world: 1000  # their first seed; those below 100 are for tuning
plans: 30  # wanted in each of them
time_budget: 1.0  # seconds for each of their queries; a joined one has the planner's default
scenes: 12  # of each family, for the people table; their seeds start at first_world
motions: 3000  # the most, for the crowd_scale table
recordings: null  # a folder with outside/ and cases/, for the recordings table; null: it is skipped
motion_bench: null  # a folder of MotionBenchMaker scenes, for the motion_bench table; null: it is skipped
reference: null  # a folder of reference sets; null: the demonstrator's data stand in for them

hydra:
  job:
    name: benchmark
    chdir: false
  help:
    template: |
      Measure the tables in docs/results.md: benchmark.py 'tables=[planning]'

      $CONFIG
