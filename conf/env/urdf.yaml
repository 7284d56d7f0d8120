_target_: gpcl.envs.tasks.urdf
path: ???  # the arm's URDF file
tip: ???  # the link that ends the chain
scene: ???  # a table of boxes, cylinders, capsules and balls
scene_name: null  # which scene, if the file holds several
window: null  # the scored region in metres, as '[[0,-1,0],[1,1,1]]'; null: where the arm can reach the obstacles
spheres: null  # a file of the spheres that the arm keeps clear; null: from the URDF's collision geometry
meshes: true  # PyBullet judges collisions by that geometry; false: the spheres decide
paper: {epochs: 150, learning_rate: 0.08, boxes: 10}  # the defaults of learner=paper and learner=boxes
