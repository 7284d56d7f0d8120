_target_: gpcl.envs.tasks.panda
scene: null  # a table of boxes, cylinders, capsules and balls; null: a post, a ball and a bar
scene_name: null  # which scene, if the file holds several
window: null  # the scored region in metres, as '[[0,-1,0],[1,1,1]]'; null: where the arm can reach the obstacles
spheres: null  # a file of the spheres that the arm keeps clear; null: 15 that cover its meshes
paper: {epochs: 150, learning_rate: 0.08, boxes: 10}  # the defaults of learner=paper and learner=boxes
