"""ROS 1 and ROS 2 bags. Only `layout` can be imported without loading rosbags.

Files
    ROS 1, plain, bz2 or lz4. ROS 2 in SQLite or MCAP, also split, or packed with zstd. An MCAP file with ROS 1 or
    Protobuf messages is refused. A bag that was cut off needs `rosbag reindex`, `ros2 bag reindex` or `mcap recover`.
Poses
    Pose, PoseStamped, PoseWithCovariance, PoseWithCovarianceStamped, Odometry, TransformStamped, PointStamped and
    Pose2D. Twists and /tf are not read. A topic whose `frame_id` or `child_frame_id` changes is refused.
Joints
    The positions of JointState, by the URDF's names or by `columns`. One message must have all of the robot's joints.
    Those with none of them, such as a gripper's, are skipped.
Time
    The header's stamp, or the time of arrival if stamps are unset or constant. A clock that goes back by over 1 s is
    refused.
Size
    Only the chosen topic's messages count as rows. Unpacked, one may take 1 MiB, and a chunk 256 MiB. A bag's .zstd
    files may take 4 GiB; beyond that, unpack them in place with `zstd -d`.

A bag's own message definitions are compared with the standard ones, and never run.
"""
