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
from stmpc_ros.geometry.poses import compose, relative
from stmpc_ros.nodes.common.poses import pose_of, stamp_of
from stmpc_ros.nodes.common.settings_node import SettingsNode
from stmpc_ros.nodes.driver.transforms import (
    HAS_TF,
    Transforms,
    is_tf_on_board,
    transform_only_localisers,
)
from stmpc_ros.robot.driver import RobotDriver

# AMCL keeps its last pose for whoever comes late. slam_toolbox does not.
AMCL_QOS = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_SLAM_QOS = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_POSE_TOPICS = {"amcl_pose": AMCL_QOS, "pose": _SLAM_QOS}
_ANSWER_WAIT = 3.0  # s; AMCL answers an initial pose at its next scan
_SET_BACK = 1.0  # s by which the odometry's stamps must fall to show that their clock was reset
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
        self._transform_stamp = -math.inf
        # An initial pose that is not yet answered: its time, itself, and the odometry's pose.
        self._offered: tuple[float, Array, Array | None] | None = None
        self.fault: str | None = None
        self._survey_at, self._has_heard = -math.inf, False
        self._sources = [
            node.create_subscription(PoseWithCovarianceStamped, topic, self._on_estimate, qos)
            for topic, qos in _POSE_TOPICS.items()
        ]
        node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_initial, 1)

    def on_odometry(self, header: Header) -> None:
        if self._odometry and stamp_of(header) < self._odometry[0] - _SET_BACK:
            self._follow_tf(False)  # tf2 would drop all that is older than what it has
        self._odometry = stamp_of(header), self._now()
        self._odom_frame = header.frame_id or self._odom_frame

    def poll(self) -> None:
        if time.monotonic() >= self._survey_at:
            self._survey_at = time.monotonic() + _SURVEY_PERIOD
            self._survey()
        self._read_transform()
        if self._offered and self._now() > self._offered[0] + _ANSWER_WAIT:
            self._node.get_logger().warning("The localiser has not answered initialpose")
            (_, pose, before), after = self._offered, self._driver.estimator.measured
            if before is not None and after is not None:
                pose = compose(pose, relative(after, before))
            self._place(pose)

    def _survey(self) -> None:
        """Transforms from another machine cross the link, so they are read only if they must be."""
        names = sorted(transform_only_localisers(self._node, _POSE_TOPICS))
        if HAS_TF:
            self._follow_tf(bool(names) or is_tf_on_board(self._node))
        else:
            self.fault = next(
                (f"{name} gives the robot's pose only on tf; install tf2_ros" for name in names),
                None,
            )

    def _follow_tf(self, follows: bool) -> None:
        if follows:
            self._transforms = self._transforms or Transforms(self._node)
        elif self._transforms:
            self._transforms.close()
            self._transforms = self._origin = None

    def _read_transform(self) -> None:
        if self._transforms is None or self._odometry is None:
            return
        found = self._transforms.lookup(self._odom_frame.lstrip("/"), self._frame)
        map_in_odom = found and pose_of(found.transform.translation, found.transform.rotation)
        if map_in_odom is None:
            return
        if stamp_of(found.header) != self._transform_stamp:  # tf2 keeps a dead localiser's last
            self._transform_stamp, self._offered = stamp_of(found.header), None
        origin = relative(np.zeros(3), map_in_odom)
        if self._origin is None:
            self._node.get_logger().info(f"Following {self._frame} to {self._odom_frame} on tf")
        if self._origin is None or not np.allclose(origin, self._origin, rtol=0, atol=1e-9):
            self._origin = origin
            self._driver.on_correction(self._now(), origin)

    def _on_estimate(self, message: Any) -> None:
        """The transform, where it is read, tells of the same correction."""
        if self._origin is not None or (pose := self._pose_of(message, "localiser's")) is None:
            return
        if not self._has_heard:
            self._has_heard = True
            self._node.get_logger().info("Following a localiser's poses")
        self._offered = None
        self._driver.on_localised(self._now(), pose, self._age(message.header))

    def _on_initial(self, message: Any) -> None:
        """DDS lists a killed localiser for a long time, so only its answer shows that it lives."""
        if (pose := self._pose_of(message, "initial")) is None:
            return
        is_heard = self._has_heard and any(each.get_publisher_count() for each in self._sources)
        if is_heard or self._origin is not None:
            self._node.get_logger().info("initialpose is left to the localiser")
            self._offered = self._now(), pose, self._driver.estimator.measured
        else:
            self._place(pose)

    def _place(self, pose: Array) -> None:
        self._offered = None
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
