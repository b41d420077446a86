"""Goals from `goal_pose`, brought into the odometry's frame."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from rclpy.time import Time

from stmpc_ros.arrays import Array
from stmpc_ros.control.frames import PoseFrame
from stmpc_ros.robot.odometry import planar_pose

try:
    import tf2_ros
except ImportError:
    tf2_ros = None

_TRANSFORM_WAIT = 5.0  # s, for discovery and the first message on /tf


def pose_of(position: Any, orientation: Any) -> Array | None:
    quaternion = orientation.x, orientation.y, orientation.z, orientation.w
    return planar_pose(position.x, position.y, quaternion)


@dataclass
class _Pending:
    goal: Array
    frame: str
    listener: Any
    deadline: float


class GoalListener:
    """It reads `/tf` only while a goal waits for it, since that stream may cross the link."""

    def __init__(self, node: Node, odom_frame: str, on_goal: Callable[[Array], None]) -> None:
        self._node, self._on_goal = node, on_goal
        self.odom_frame = odom_frame
        self._pending: _Pending | None = None
        node.create_subscription(PoseStamped, "goal_pose", self._on_message, 1)

    def poll(self) -> None:
        """Takes or refuses a goal that waits for its transform. It never blocks."""
        if (pending := self._pending) is None:
            return
        try:
            target = self.odom_frame.lstrip("/")
            found = pending.listener.buffer.lookup_transform(target, pending.frame, Time())
            origin = pose_of(found.transform.translation, found.transform.rotation)
        except tf2_ros.TransformException:
            origin = None
        if origin is not None:
            self.cancel()
            self._on_goal(PoseFrame().state(pending.goal, origin))
        elif time.monotonic() > pending.deadline:
            self.cancel()
            self._refuse(f"/tf has no transform from {pending.frame!r} to {self.odom_frame!r}")

    def cancel(self) -> None:
        if self._pending:
            self._pending.listener.unregister()
        self._pending = None

    def _on_message(self, message: PoseStamped) -> None:
        goal = pose_of(message.pose.position, message.pose.orientation)
        frame = message.header.frame_id.lstrip("/")
        if goal is None or not math.isfinite(message.pose.position.z):
            self._refuse("its pose is not finite, or its quaternion is zero")
        elif frame in ("", self.odom_frame.lstrip("/")):
            self.cancel()
            self._on_goal(goal)
        elif tf2_ros is None:
            self._refuse(
                f"it is in the frame {frame!r}; send it in {self.odom_frame!r}, or install tf2_ros"
            )
        else:
            self.cancel()
            listener = tf2_ros.TransformListener(tf2_ros.Buffer(), self._node)
            self._pending = _Pending(goal, frame, listener, time.monotonic() + _TRANSFORM_WAIT)

    def _refuse(self, reason: str) -> None:
        self._node.get_logger().error(f"The goal was refused: {reason}")
