"""Goals from `goal_pose` and paths, brought into the frame that the robot drives in."""

import math
import time
from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path

from stmpc_ros.arrays import Array
from stmpc_ros.errors import InputError
from stmpc_ros.geometry.poses import compose
from stmpc_ros.nodes.common.poses import pose_of, rows_of
from stmpc_ros.nodes.common.settings_node import SettingsNode
from stmpc_ros.nodes.driver.path_topics import PathTopics
from stmpc_ros.nodes.driver.transforms import HAS_TF, Transforms
from stmpc_ros.robot.estimation.map_frame import MapFrame
from stmpc_ros.robot.goals.orders import GoalFrames, GoalRequest

_TRANSFORM_WAIT = 5.0  # s, for discovery and the first message on /tf
_NEXT_GOAL_WAIT = 3.0  # s for which transforms are still read, since goals may come as a stream
_REPEAT_GAP = 2.5  # s within which the same path again is no order to start over


class GoalListener(GoalFrames):
    """It reads transforms only while goals need them, since that stream may cross the link."""

    def __init__(
        self,
        node: SettingsNode,
        frame: MapFrame,
        on_goal: Callable[[Array], None],
        on_path: Callable[[Array], None],
    ) -> None:
        self._node, self._frame, self._on_goal, self._on_path = node, frame, on_goal, on_path
        self.odom_frame, navigation = node.settings.robot.odom_frame, node.settings.navigation
        self._map_frame = navigation.frame.lstrip("/") if navigation.uses_map_frame else None
        self._needs_place = navigation.map is not None
        self._pending: GoalRequest | None = None
        self._transforms: Transforms | None = None
        self._deadline = self._needed_until = self._path_at = -math.inf
        self._path: tuple[list[list[float]], str] | None = None
        node.create_subscription(PoseStamped, "goal_pose", self._on_goal_message, 1)
        self._path_topics = PathTopics(node, self._on_path_message)

    def ask(self, request: GoalRequest) -> None:
        frame, odom_frame = request.frame.lstrip("/"), self.odom_frame.lstrip("/")
        if frame in ("", self._map_frame):
            self.cancel()
            request.take(request.poses)
        elif frame == odom_frame:
            self.cancel()
            self._take_from_odom(request, request.poses)
        elif not HAS_TF:
            known = self._map_frame or self.odom_frame
            request.refuse(
                f"it is in the frame {frame!r}; send it in {known!r}, or install tf2_ros"
            )
        else:
            last, self._pending = self._pending, request
            # A stream of goals must not put the refusal off for ever.
            if not (last and last.frame == request.frame):
                self._deadline = time.monotonic() + _TRANSFORM_WAIT
            if last:
                last.drop()
            self._transforms = self._transforms or Transforms(self._node)
            self.poll()

    def poll(self) -> None:
        """Takes or refuses a goal that waits for its transform. It never blocks."""
        self._path_topics.poll()
        if self._transforms is None:
            return
        if (pending := self._pending) is None:
            if time.monotonic() > self._needed_until:
                self.cancel()
            return
        found = self._transforms.lookup(self.odom_frame.lstrip("/"), pending.frame.lstrip("/"))
        origin = found and pose_of(found.transform.translation, found.transform.rotation)
        if origin is not None:
            self._pending, self._needed_until = None, time.monotonic() + _NEXT_GOAL_WAIT
            poses = [compose(origin, pose) for pose in pending.poses]
            self._take_from_odom(pending, np.array(poses))
        elif time.monotonic() > self._deadline:
            topics, self._pending = " or ".join(self._transforms.topics), None
            self.cancel()
            pending.refuse(
                f"{topics} has no transform from {pending.frame!r} to {self.odom_frame!r}"
            )

    def cancel(self) -> None:
        if self._transforms:
            self._transforms.close()
        if self._pending:
            self._pending.drop()
        self._pending = self._transforms = None

    def _take_from_odom(self, request: GoalRequest, poses: Array) -> None:
        if self._needs_place and not self._frame.is_placed:
            request.refuse(f"it is in the frame {request.frame!r}, which is not yet on the map")
        else:
            request.take(np.array([self._frame.to_map(pose) for pose in poses]))

    def _on_goal_message(self, message: PoseStamped) -> None:
        try:
            poses, frame = rows_of([message])
        except InputError as error:
            self._refuse(str(error))
            return
        self._path = None
        self.ask(GoalRequest(poses, frame, lambda poses: self._on_goal(poses[0]), self._refuse))

    def _on_path_message(self, message: Path) -> None:
        try:
            poses, frame = rows_of(message.poses, message.header.frame_id)
        except InputError as error:
            self._refuse(str(error))
            return
        path, now = (poses.tolist(), frame), time.monotonic()
        is_repeat = len(poses) and path == self._path and now - self._path_at < _REPEAT_GAP
        self._path, self._path_at = path, now
        if not is_repeat:
            self.ask(GoalRequest(poses, frame if len(poses) else "", self._on_path, self._refuse))

    def _refuse(self, reason: str) -> None:
        self._node.get_logger().error(f"The goal was refused: {reason}")
