"""Where the driver learns its place on the map: from a localiser, or from an operator."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Header

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.poses import relative
from stmpc_ros.nodes.common.poses import pose_of, stamp_of
from stmpc_ros.nodes.common.settings_node import SettingsNode
from stmpc_ros.nodes.driver.transforms import HAS_TF, Transforms, is_tf_on_board
from stmpc_ros.robot.driver import RobotDriver

# AMCL keeps its last pose for whoever comes late. slam_toolbox does not.
AMCL_QOS = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_SLAM_QOS = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_OLDEST = 5.0  # s; an older stamp is from another clock, or from before a long stand
_SURVEY_PERIOD = 1.0  # s between looks at who publishes transforms, which seldom changes


class Localisation:
    def __init__(self, node: SettingsNode, driver: RobotDriver, now: Callable[[], float]) -> None:
        self._node, self._driver, self._now = node, driver, now
        self._frame = node.settings.navigation.frame.lstrip("/")
        self._odometry: tuple[float, float] | None = None  # its last stamp, and when that came
        self._odom_frame = node.settings.robot.odom_frame
        self._transforms: Transforms | None = None
        self._origin: Array | None = None  # by the transforms, while they are read
        self._survey_at, self._has_heard = -math.inf, False
        self._sources = [
            node.create_subscription(PoseWithCovarianceStamped, topic, self._on_estimate, qos)
            for topic, qos in (("amcl_pose", AMCL_QOS), ("pose", _SLAM_QOS))
        ]
        node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_initial, 1)

    def on_odometry(self, header: Header) -> None:
        self._odometry = stamp_of(header), self._now()
        self._odom_frame = header.frame_id or self._odom_frame

    def poll(self) -> None:
        if HAS_TF and time.monotonic() >= self._survey_at:
            self._survey_at = time.monotonic() + _SURVEY_PERIOD
            self._follow_tf(is_tf_on_board(self._node))
        if self._transforms is None or self._odometry is None:
            return
        found = self._transforms.lookup(self._odom_frame.lstrip("/"), self._frame)
        if found is None or (map_in_odom := pose_of(found.translation, found.rotation)) is None:
            return
        origin = relative(np.zeros(3), map_in_odom)
        if self._origin is None:
            self._node.get_logger().info(f"Following {self._frame} to {self._odom_frame} on tf")
        if self._origin is None or not np.allclose(origin, self._origin, rtol=0, atol=1e-9):
            self._origin = origin
            self._driver.on_correction(self._now(), origin)

    def _follow_tf(self, follows: bool) -> None:
        if follows:
            self._transforms = self._transforms or Transforms(self._node)
        elif self._transforms:
            self._transforms.close()
            self._transforms = self._origin = None

    def _on_estimate(self, message: Any) -> None:
        """The transform, where it is read, tells of the same correction."""
        if self._origin is not None or (pose := self._pose_of(message, "localiser's")) is None:
            return
        if not self._has_heard:
            self._has_heard = True
            self._node.get_logger().info("Following a localiser's poses")
        self._driver.on_localised(self._now(), pose, self._age(message.header))

    def _on_initial(self, message: Any) -> None:
        is_heard = self._has_heard and any(each.get_publisher_count() for each in self._sources)
        if is_heard or self._origin is not None:
            self._node.get_logger().info("initialpose is left to the localiser")
        elif (pose := self._pose_of(message, "initial")) is not None:
            self._driver.place(self._now(), pose)
            self._node.get_logger().info(f"Placed at {pose.round(3).tolist()}")

    def _pose_of(self, message: Any, kind: str) -> Array | None:
        frame = message.header.frame_id.lstrip("/")
        pose = pose_of(message.pose.pose.position, message.pose.pose.orientation)
        if frame not in ("", self._frame):
            fault = f"its frame is {frame!r}, but navigation.frame is {self._frame!r}"
        elif pose is None:
            fault = "it has NaN or a zero quaternion"
        else:
            return pose
        self._node.get_logger().warning(
            f"The {kind} pose was dropped: {fault}", throttle_duration_sec=1.0
        )
        return None

    def _age(self, header: Header) -> float:
        """A localiser stamps a pose with its scan's time, which is on the odometry's clock."""
        if self._odometry is None or not stamp_of(header):
            return 0.0
        stamp, came_at = self._odometry
        age = stamp - stamp_of(header) + self._now() - came_at
        return age if 0 < age < _OLDEST else 0.0
