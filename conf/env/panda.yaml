_target_: gpcl.envs.tasks.panda
spheres: null  # a file of the spheres that the arm keeps clear; null: 15 that cover its meshes
# The schedule that learner=paper follows, and the boxes that learner=boxes may use.
paper: {epochs: 150, learning_rate: 0.08, boxes: 10}
