_target_: gpcl.envs.tasks.ros_map
path: ???  # a ROS map's YAML file
radius: 0.2  # the metres that the car keeps from every cell that is not free
dt: 0.75  # seconds per step
paper: {epochs: 150, learning_rate: 0.08, boxes: 20}  # the defaults of learner=paper and learner=boxes
