# gather.py writes the runs below a folder as sweep.csv and sweep.png.
defaults:
  - _self_
  - override hydra/job_logging: none

folder: null  # required: the sweep's hydra.sweep.dir
metric: null  # the column to plot and sort by, such as errors.fs_0; null: objective, or seconds if there is none

hydra:
  # The results go into the sweep's folder, so Hydra needs none of its own.
  run:
    dir: .
  output_subdir: null
  job:
    name: gather
    chdir: false
  help:
    template: |
      Gather a sweep into sweep.csv and sweep.png: gather.py folder=multirun/DATE/TIME

      folder=DIR    the sweep's hydra.sweep.dir
      metric=NAME   the column to plot, such as errors.fs_0; by default, objective
