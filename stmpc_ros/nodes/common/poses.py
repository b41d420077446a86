"""Converts between ROS's pose messages and rows of x, y and yaw."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion
from nav_msgs.msg import Path
from std_msgs.msg import Header

from stmpc_ros.arrays import Array
from stmpc_ros.errors import InputError
from stmpc_ros.geometry.poses import planar_pose


def pose_of(position: Any, orientation: Any) -> Array | None:
    quaternion = orientation.x, orientation.y, orientation.z, orientation.w
    return planar_pose(position.x, position.y, quaternion)


def rows_of(poses: Sequence[PoseStamped], frame: str = "") -> tuple[Array, str]:
    """The rows, and the one frame that they and `frame` name, if any. Raises InputError."""
    rows = []
    for each in poses:
        row = pose_of(each.pose.position, each.pose.orientation)
        if row is None or not math.isfinite(each.pose.position.z):
            raise InputError("its pose is not finite, or its quaternion is zero")
        rows.append(row)
    frames = {name.lstrip("/") for name in (frame, *(p.header.frame_id for p in poses))} - {""}
    if len(frames) > 1:
        raise InputError(f"its poses are in more than one frame: {', '.join(sorted(frames))}")
    return np.reshape(rows, (-1, 3)), frames.pop() if frames else ""


def pose_message(state: Sequence[float]) -> Pose:
    x, y, yaw = state
    orientation = Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    return Pose(position=Point(x=x, y=y), orientation=orientation)


def path_message(header: Header, states: Sequence[Sequence[float]]) -> Path:
    poses = [PoseStamped(header=header, pose=pose_message(state)) for state in states]
    return Path(header=header, poses=poses)


def stamp_of(header: Any) -> float:
    return float(header.stamp.sec + header.stamp.nanosec / 1e9)
