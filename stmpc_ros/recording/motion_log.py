"""The velocity commands and poses of a wheeled robot, from any rosbag2."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore

from stmpc_ros.arrays import Array
from stmpc_ros.errors import InputError
from stmpc_ros.recording.bag_storage import RawMessage, Topic, read_bag
from stmpc_ros.recording.codec import NANOSECONDS

_TOPICS = {
    ("cmd_vel", "geometry_msgs/msg/Twist"),
    ("cmd_vel", "geometry_msgs/msg/TwistStamped"),
    ("odom", "nav_msgs/msg/Odometry"),
}
_FASTEST_COMMAND = 100.0  # m/s and rad/s
_FARTHEST = 1e9  # m
_STAMP_SPREAD = 0.2  # s


@dataclass(frozen=True)
class MotionLog:
    """Both tables rise in time, in seconds on the recorder's clock."""

    command_topic: str
    odom_topic: str
    commands: Array  # rows of time, speed, turn rate
    poses: Array  # rows of time, x, y, unwrapped yaw


def read_motion(path: str | Path) -> MotionLog:
    bag = read_bag(path, lambda topic: (topic.base_name, topic.type) in _TOPICS)
    by_topic: dict[Topic, list[RawMessage]] = defaultdict(list)
    for message in sorted(bag.messages, key=lambda message: message.time_ns):
        by_topic[message.topic].append(message)
    command, odom = _choose_topics(path, by_topic)
    origin = by_topic[odom][0].time_ns
    return MotionLog(
        command.name,
        odom.name,
        _commands(_decoded(by_topic[command], origin)),
        _poses(_decoded(by_topic[odom], origin)),
    )


def _choose_topics(path: str | Path, found: dict[Topic, list[RawMessage]]) -> tuple[Topic, Topic]:
    """Prefers a pair in one namespace, and of several robots the one most commanded."""
    commands = [topic for topic in found if topic.base_name == "cmd_vel"]
    odoms = [topic for topic in found if topic.base_name == "odom"]
    if not commands:
        raise InputError(f"{path} has no cmd_vel topic of type Twist or TwistStamped")
    if not odoms:
        raise InputError(f"{path} has no odom topic of type Odometry")
    return max(
        ((command, odom) for command in commands for odom in odoms),
        key=lambda pair: (pair[0].namespace == pair[1].namespace, len(found[pair[0]])),
    )


def _decoded(messages: list[RawMessage], origin_ns: int) -> Iterator[tuple[float, Any]]:
    store = get_typestore(Stores.ROS2_JAZZY)
    for topic, time_ns, data in messages:
        try:
            yield (time_ns - origin_ns) / NANOSECONDS, store.deserialize_cdr(data, topic.type)
        except SerdeError:
            continue


def _commands(messages: Iterator[tuple[float, Any]]) -> Array:
    twists = ((time, getattr(message, "twist", message)) for time, message in messages)
    rows = np.array([(time, twist.linear.x, twist.angular.z) for time, twist in twists])
    rows = rows.reshape(-1, 3)
    return rows[(np.abs(rows[:, 1:]) < _FASTEST_COMMAND).all(axis=1)]


def _poses(messages: Iterator[tuple[float, Any]]) -> Array:
    rows = []
    for received, odom in messages:
        stamp, point, q = odom.header.stamp, odom.pose.pose.position, odom.pose.pose.orientation
        if abs(point.x) + abs(point.y) < _FARTHEST and 0.5 < math.hypot(q.x, q.y, q.z, q.w) < 2:
            yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2)
            rows.append((received, stamp.sec + stamp.nanosec / NANOSECONDS, point.x, point.y, yaw))
    if not rows:
        return np.empty((0, 4))
    table = np.array(rows)
    times, first = np.unique(_measured_at(table[:, 0], table[:, 1]), return_index=True)
    return np.column_stack([times, table[first, 2:4], np.unwrap(table[first, 4])])


def _measured_at(received: Array, stamps: Array) -> Array:
    """Stamps are free of the link's jitter, but their clock may be off, or may not run at all."""
    shifted = stamps + np.median(received - stamps)
    agrees = np.abs(shifted - received) < _STAMP_SPREAD
    return np.where(agrees, shifted, received) if agrees.mean() > 0.9 else received
