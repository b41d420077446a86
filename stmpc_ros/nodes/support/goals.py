"""Goals from `goal_pose`, brought into the odometry's frame."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.node import Node

from stmpc_ros.arrays import Array
from stmpc_ros.nodes.support.transforms import HAS_TF, Transforms
from stmpc_ros.plants.pose import PoseFrame
from stmpc_ros.robot.odometry import planar_pose

_TRANSFORM_WAIT = 5.0  # s, for discovery and the first message on /tf
_NEXT_GOAL_WAIT = 3.0  # s for which transforms are still read, since goals may come as a stream


def pose_of(position: Any, orientation: Any) -> Array | None:
    quaternion = orientation.x, orientation.y, orientation.z, orientation.w
    return planar_pose(position.x, position.y, quaternion)


@dataclass
class _Pending:
    goal: Array
    frame: str
    deadline: float


class GoalListener:
    """It reads transforms only while goals need them, since that stream may cross the link."""

    def __init__(self, node: Node, odom_frame: str, on_goal: Callable[[Array], None]) -> None:
        self._node, self._on_goal = node, on_goal
        self.odom_frame = odom_frame
        self._pending: _Pending | None = None
        self._transforms: Transforms | None = None
        self._needed_until = -math.inf
        node.create_subscription(PoseStamped, "goal_pose", self._on_message, 1)

    def poll(self) -> None:
        """Takes or refuses a goal that waits for its transform. It never blocks."""
        if self._transforms is None:
            return
        if (pending := self._pending) is None:
            if time.monotonic() > self._needed_until:
                self.cancel()
            return
        found = self._transforms.lookup(self.odom_frame.lstrip("/"), pending.frame)
        origin = found and pose_of(found.translation, found.rotation)
        if origin is not None:
            self._pending, self._needed_until = None, time.monotonic() + _NEXT_GOAL_WAIT
            self._on_goal(PoseFrame().state(pending.goal, origin))
        elif time.monotonic() > pending.deadline:
            topics = " or ".join(self._transforms.topics)
            self.cancel()
            self._refuse(f"{topics} has no transform from {pending.frame!r} to {self.odom_frame!r}")

    def cancel(self) -> None:
        if self._transforms:
            self._transforms.close()
        self._pending = self._transforms = None

    def _on_message(self, message: PoseStamped) -> None:
        goal = pose_of(message.pose.position, message.pose.orientation)
        frame = message.header.frame_id.lstrip("/")
        if goal is None or not math.isfinite(message.pose.position.z):
            self._refuse("its pose is not finite, or its quaternion is zero")
        elif frame in ("", self.odom_frame.lstrip("/")):
            self.cancel()
            self._on_goal(goal)
        elif not HAS_TF:
            self._refuse(
                f"it is in the frame {frame!r}; send it in {self.odom_frame!r}, or install tf2_ros"
            )
        elif self._pending and self._pending.frame == frame:
            self._pending.goal = goal  # a stream of goals must not put the refusal off for ever
        else:
            self._transforms = self._transforms or Transforms(self._node)
            self._pending = _Pending(goal, frame, time.monotonic() + _TRANSFORM_WAIT)
            self.poll()

    def _refuse(self, reason: str) -> None:
        self._node.get_logger().error(f"The goal was refused: {reason}")
