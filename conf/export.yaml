# export.py writes a constraint as a ROS map or a mesh. It has no run folder.
defaults:
  - _self_
  - override hydra/job_logging: none

constraint: null  # required: a constraint.npz
out: null  # required: NAME.yaml for a ROS map; NAME.stl, NAME.ply or NAME.obj for a mesh
delta: 0.001  # the greatest risk at any point that is left free
resolution: null  # a cell's side, in the axes' units; null: 0.05 for a map, and 1/64 of the longest side for a mesh
window: null  # the lower and upper corner, as in 'window=[[-4,-4],[4,4]]'; null: around the demonstrations
heights: null  # for a map of a 3D constraint: the lowest and highest z, between which a free cell is safe
axes: null  # the constraint's names for x, y and z, if they have others, as in 'axes=[east,north]'
overwrite: false  # whether to replace files of the same names

hydra:
  # The result goes where `out` says, so Hydra needs no folder of its own.
  run:
    dir: .
  output_subdir: null
  job:
    name: export
    chdir: false
  help:
    template: |
      Write a constraint as a keep-out mask for Nav2, or as a mesh: export.py constraint=constraint.npz out=keepout.yaml

      out=NAME.yaml gives a ROS map, and NAME.stl, NAME.ply or NAME.obj a mesh. The settings and their defaults:

      $CONFIG
