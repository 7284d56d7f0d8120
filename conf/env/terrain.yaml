_target_: gpcl.envs.tasks.terrain
grid: null  # a file of heights; null: the Jacksboro sample
limit: null  # the greatest safe height, in the grid's unit; null: what 18% of the known cells exceed
size: 9.0  # metres along the longer side; null: the file's own coordinates
smoothing: null  # a Gaussian blur's standard deviation, in cells; null: none for a grid of your own
nodata: null  # one more height that marks ground with no data
paper: {epochs: 150, learning_rate: 0.08, boxes: 20}  # the defaults of learner=paper and learner=boxes
