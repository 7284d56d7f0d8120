"""ROS 1 and ROS 2 bags. Only `layout` can be imported without loading rosbags."""
