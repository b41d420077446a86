"""Planar poses: arrays of x, y and yaw."""

import math
from collections.abc import Sequence

import numpy as np

from stmpc_ros.arrays import Array

Quaternion = tuple[float, float, float, float]


def wrap_angle(angle: float) -> float:
    return math.remainder(angle, math.tau)


def planar_pose(x: float, y: float, orientation: Quaternion) -> Array | None:
    """x, y and yaw; None if a number is not finite or the quaternion (x, y, z, w) is zero."""
    qx, qy, qz, qw = orientation
    if not (abs(x) < 1e8 and abs(y) < 1e8 and 1e-3 < math.hypot(*orientation) < 1e3):
        return None
    yaw = math.atan2(2 * (qw * qz + qx * qy), qw * qw + qx * qx - qy * qy - qz * qz)
    return np.array([x, y, yaw])


def relative(pose: Array, origin: Array) -> Array:
    """The pose as seen from `origin`."""
    cos, sin = math.cos(origin[2]), math.sin(origin[2])
    dx, dy = pose[0] - origin[0], pose[1] - origin[1]
    return np.array([cos * dx + sin * dy, cos * dy - sin * dx, wrap_angle(pose[2] - origin[2])])


def compose(origin: Array, pose: Array) -> Array:
    """The inverse of `relative`."""
    cos, sin = math.cos(origin[2]), math.sin(origin[2])
    x, y, yaw = pose
    return np.array(
        [origin[0] + cos * x - sin * y, origin[1] + sin * x + cos * y, wrap_angle(origin[2] + yaw)]
    )


def origin_of(in_child: Array, in_parent: Array) -> Array:
    """Where one frame lies in another, from the same pose in both."""
    return compose(in_parent, relative(np.zeros(3), in_child))


def placed(points: Array, pose: Array) -> Array:
    """Points x + iy as seen from `pose`, in the frame that the pose is given in."""
    return np.asarray(complex(pose[0], pose[1]) + points * np.exp(1j * pose[2]))


def seen_from(points: Array, pose: Array) -> Array:
    """The inverse of `placed`."""
    return np.asarray((points - complex(pose[0], pose[1])) * np.exp(-1j * pose[2]))


def along_arc(pose: Array, distance: float, turn: float) -> Array:
    """The pose after a short arc. Its yaw is not wrapped."""
    x, y, yaw = pose.tolist()
    course = yaw + turn / 2
    return np.array([x + distance * math.cos(course), y + distance * math.sin(course), yaw + turn])


def arc_between(before: Array, after: Array) -> tuple[float, float, float]:
    """The signed distance and the turn of the arc, and how far `after` lies to the side of it."""
    x, y, turn = relative(after, before).tolist()
    cos, sin = math.cos(turn / 2), math.sin(turn / 2)
    return (x * cos + y * sin) * (turn / 2 / sin if sin else 1.0), turn, y * cos - x * sin


def motion(before: Array, after: Array) -> tuple[float, float]:
    """The distance and the turn between two poses."""
    return math.dist(after[:2], before[:2]), abs(wrap_angle(after[2] - before[2]))


def exceeds(moved: Sequence[float], limits: tuple[float, float]) -> bool:
    return abs(moved[0]) > limits[0] or abs(moved[1]) > limits[1]
