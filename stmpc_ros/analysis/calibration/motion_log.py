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

from stmpc_ros.analysis.calibration.motion_topics import choose_topics, is_motion
from stmpc_ros.analysis.calibration.robot_clock import RobotClock
from stmpc_ros.arrays import Array
from stmpc_ros.bags.codec import NANOSECONDS
from stmpc_ros.bags.storage import RawMessage, Topic, read_bag
from stmpc_ros.bags.values import count, printable
from stmpc_ros.errors import InputError

_FARTHEST = 1e9  # m; a pose beyond it is damaged
_SAME_RATE = 0.03  # share by which two clocks may differ in pace and still be one
_LEAST_SPIKE, _SPIKE_FACTOR = 0.05, 3  # m or rad, plus a multiple of a brisk step


@dataclass(frozen=True)
class MotionLog:
    """Both tables rise in time, in seconds on the robot's clock from the first odometry."""

    command_topic: str
    odom_topic: str
    commands: Array  # rows of time, speed, turn rate
    poses: Array  # rows of time, x, y, unwrapped yaw
    notes: list[str]


def read_motion(path: str | Path, cmd_vel: str | None = None, odom: str | None = None) -> MotionLog:
    by_topic: dict[Topic, list[RawMessage]] = defaultdict(list)
    for message in sorted(read_bag(path, is_motion).messages, key=lambda each: each.time_ns):
        by_topic[message.topic].append(message)
    counts = {topic: len(messages) for topic, messages in by_topic.items()}
    command_topic, odom_topic, notes = choose_topics(path, counts, cmd_vel, odom)
    origin = by_topic[odom_topic][0].time_ns
    commands = _commands(_decoded(by_topic[command_topic], origin))
    poses = _without_spikes(_poses(_decoded(by_topic[odom_topic], origin)))
    for topic, rows in [(command_topic, commands), (odom_topic, poses)]:
        if not len(rows):
            raise InputError(f"{path} has no finite message on {printable(topic.name)}")
        if unusable := counts[topic] - len(rows):
            notes.append(f"ignored {count(unusable, 'unusable message')} on {topic.name}")

    clock = RobotClock(poses[:, 0], poses[:, 1])
    if not clock.is_stamped and len(poses) > 1:
        notes.append(
            f"the stamps on {odom_topic.name} cannot time it, so times are the recorder's: "
            "the fit holds only if the robot ran in real time"
        )
    elif abs(clock.rate - 1) > _SAME_RATE:
        notes.append(
            f"times are the stamps', which run at {clock.rate:.2f} of the recorder's clock"
        )
    commands[:, 0] = clock.at(commands[:, 0])
    times, first = np.unique(clock.times, return_index=True)
    poses = np.column_stack([times, poses[first, 2:4], np.unwrap(poses[first, 4])])
    return MotionLog(command_topic.name, odom_topic.name, commands, poses, notes)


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
    return rows[np.isfinite(rows).all(axis=1)]


def _poses(messages: Iterator[tuple[float, Any]]) -> Array:
    """Rows of the time of receipt, the stamp, x, y and yaw."""
    rows = []
    for received, odom in messages:
        stamp, point, q = odom.header.stamp, odom.pose.pose.position, odom.pose.pose.orientation
        if abs(point.x) + abs(point.y) < _FARTHEST and 0.5 < math.hypot(q.x, q.y, q.z, q.w) < 2:
            yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2)
            rows.append((received, stamp.sec + stamp.nanosec / NANOSECONDS, point.x, point.y, yaw))
    return np.array(rows).reshape(-1, 5)


def _without_spikes(poses: Array) -> Array:
    """Drops each pose that lies far from both of its neighbours while they agree."""
    if len(poses) < 3:
        return poses
    is_spike = np.zeros(len(poses), dtype=bool)
    for values in (poses[:, 2] + 1j * poses[:, 3], np.exp(1j * poses[:, 4])):
        steps, across = np.abs(np.diff(values)), np.abs(values[2:] - values[:-2])
        allowed = _LEAST_SPIKE + _SPIKE_FACTOR * np.percentile(steps, 90)
        is_spike[1:-1] |= np.minimum(steps[:-1], steps[1:]) > allowed + across
    return poses[~is_spike]
