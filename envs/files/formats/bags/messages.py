"""The types of message that are read, always by rosbags' own definitions: it would compile a bag's into Python."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

from rosbags.typesys import Stores, TypesysError, get_types_from_idl, get_types_from_msg, get_typestore

from gpcl.envs.files.formats.bags.packing import check_message, unpack_message
from gpcl.envs.files.formats.bags.storage import Channel
from gpcl.envs.files.formats.selection import POSITION, QUATERNION
from gpcl.errors import InputError


def _pose(position: str, orientation: str | None = None) -> dict[str, str]:
    turn = {name: f"{orientation}.{name[1]}" for name in QUATERNION if orientation}
    return {name: f"{position}.{name}" for name in POSITION} | turn


#: For each type, where its messages have each column.
POSES = {
    "geometry_msgs/msg/Pose": _pose("position", "orientation"),
    "geometry_msgs/msg/PoseStamped": _pose("pose.position", "pose.orientation"),
    "geometry_msgs/msg/PoseWithCovariance": _pose("pose.position", "pose.orientation"),
    "geometry_msgs/msg/PoseWithCovarianceStamped": _pose("pose.pose.position", "pose.pose.orientation"),
    "nav_msgs/msg/Odometry": _pose("pose.pose.position", "pose.pose.orientation"),
    "geometry_msgs/msg/TransformStamped": _pose("transform.translation", "transform.rotation"),
    "geometry_msgs/msg/PointStamped": _pose("point"),
    "geometry_msgs/msg/Pose2D": {name: name for name in ("x", "y", "theta")},
}
JOINTS = "sensor_msgs/msg/JointState"
# These types are the same in every release of ROS 2 that has them.
STORES = {"ros1": Stores.ROS1_NOETIC, "cdr": Stores.ROS2_HUMBLE}
# With all their comments, the real ones are under a tenth of this.
_LONGEST_DEFINITION = 100_000
_IDL_PART = re.compile(r"^=+\nIDL: .*\n", re.MULTILINE)
_store = cache(get_typestore)


def decoder(where: str, channel: Channel) -> Callable[[bytes], Any]:
    """From a message's bytes to its fields, for a channel of one of these types and encodings."""
    store, type = _store(STORES[channel.encoding]), channel.type
    if not _is_standard(type, channel.encoding, channel.definition):
        raise InputError(f"{where}: its {type} is not defined as ROS defines it; republish it as a standard type")

    def ros1(data: bytes) -> Any:
        check_message(where, data)
        return store.deserialize_ros1(data, type)

    def ros2(data: bytes) -> Any:
        return store.deserialize_cdr(unpack_message(where, data), type)

    return ros1 if channel.encoding == "ros1" else ros2


@cache
def _is_standard(type: str, encoding: str, definition: str) -> bool:
    store = _store(STORES[encoding])
    if encoding == "ros1":
        return definition == store.generate_msgdef(type)[1]
    # Before Iron, SQLite files have none. A message of another size is still refused.
    if not definition:
        return True
    if len(definition) > _LONGEST_DEFINITION:
        return False
    try:
        if parts := _IDL_PART.split(definition)[1:]:
            types = {name: one for part in parts for name, one in get_types_from_idl(part).items()}
        else:
            types = get_types_from_msg(definition, type)
    except TypesysError:
        return False
    known = store.fielddefs
    return type in types and all(fields == known[name][1] for name, (_, fields) in types.items() if name in known)
