_target_: gpcl.envs.tasks.terrain
grid: null  # a file of heights; null: the Jacksboro sample
limit: null
size: 9.0  # metres along the longer side; null: the file's own coordinates
smoothing: null
nodata: null  # a height that marks ground with no data
# The schedule that learner=paper follows, and the boxes that learner=boxes may use.
paper: {epochs: 150, learning_rate: 0.08, boxes: 20}
