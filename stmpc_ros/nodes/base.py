"""The base node: an emulated robot that speaks `cmd_vel`, `odom` and `scan`.

On a map it stands in for AMCL too.
"""

import math
from array import array
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header

from stmpc_ros.models import shapes
from stmpc_ros.nodes.common.clock import PlantClock
from stmpc_ros.nodes.common.cmd_vel import TWIST_TYPES
from stmpc_ros.nodes.common.poses import pose_message
from stmpc_ros.nodes.common.settings_node import SettingsNode
from stmpc_ros.nodes.common.topics import Sender, flush, stand_in_for
from stmpc_ros.nodes.driver.localisation import AMCL_QOS
from stmpc_ros.protocol.messages import BaseContacts
from stmpc_ros.robot.driver import next_tick
from stmpc_ros.simulation.robot.base import ODOMETRY_PERIOD, EmulatedBase
from stmpc_ros.simulation.robot.lidar import SCAN_PERIOD
from stmpc_ros.simulation.robot.localiser import EmulatedLocaliser


class BaseNode(SettingsNode):
    def __init__(self) -> None:
        super().__init__("base")
        self._plant_clock = PlantClock(self, self.settings.use_sim_time)
        self._base, self._has_started = self._build(), False
        self._odometry_at = self._scan_at = -math.inf
        is_create = self.settings.plant.model == "turtlebot4"
        self._body_frame = "base_link" if is_create else "base_footprint"
        self._lidar_frame = "rplidar_link" if is_create else "base_scan"
        reliability = ReliabilityPolicy.BEST_EFFORT if is_create else ReliabilityPolicy.RELIABLE
        qos = QoSProfile(depth=10, reliability=reliability)
        self._odom = self.create_publisher(Odometry, "odom", qos)
        self._scan = self.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        self._contacts = Sender(self, BaseContacts)
        self._localiser: EmulatedLocaliser | None = None
        self._estimates = None
        if self.settings.navigation.map and self.settings.base.localiser:
            self._estimates = self.create_publisher(
                PoseWithCovarianceStamped, "amcl_pose", AMCL_QOS
            )
            stand_in_for(self, "amcl")
        kind = TWIST_TYPES.get(self.settings.robot.cmd_vel_type, TwistStamped)
        self.create_subscription(kind, "cmd_vel", self._on_command, qos)

    def step(self) -> float:
        if self._plant_clock.fault():
            return ODOMETRY_PERIOD
        if not self._has_started:  # /clock may begin at any time of day
            self._base, self._has_started = self._build(), True
            rng = np.random.default_rng([self.settings.seed, 1])
            self._localiser = EmulatedLocaliser(self.settings.base, self._plant_clock.now(), rng)
        now = self._plant_clock.now()
        if now >= self._odometry_at:
            self._odom.publish(odometry_message(self._base, now, self._header(), self._body_frame))
            self._odometry_at = next_tick(self._odometry_at, ODOMETRY_PERIOD, now)
        if now >= self._scan_at:
            if self._base.has_lidar:
                self._scan.publish(scan_message(self._base, self._header(self._lidar_frame)))
            self._localise(now)
            self._scan_at = next_tick(self._scan_at, SCAN_PERIOD, now)
        if contacts := self._base.contacts_change(now):
            self._contacts.send(contacts)
        return min(self._odometry_at, self._scan_at) - self._plant_clock.now()

    def close(self) -> None:
        flush([self._contacts])

    def _build(self) -> EmulatedBase:
        settings = self.settings
        start = shapes.vector("initial_state", settings.initial_state, 3)
        rng = np.random.default_rng(settings.seed)
        return EmulatedBase(settings, start, self._plant_clock.now(), rng)

    def _localise(self, now: float) -> None:
        if not (self._estimates and self._localiser):
            return
        if (pose := self._localiser.update(now, self._base.pose)) is not None:
            message = PoseWithCovarianceStamped(header=self._header(self.settings.navigation.frame))
            message.pose.pose = pose_message(pose.tolist())
            message.pose.covariance[[0, 7, 35]] = self._localiser.deviations**2
            self._estimates.publish(message)

    def _header(self, frame: str = "") -> Header:
        frame = frame or self.settings.robot.odom_frame
        return Header(stamp=self.get_clock().now().to_msg(), frame_id=frame)

    def _on_command(self, message: Any) -> None:
        twist = getattr(message, "twist", message)
        if self._has_started:
            self._base.command(self._plant_clock.now(), twist.linear.x, twist.angular.z)


def odometry_message(base: EmulatedBase, now: float, header: Header, body_frame: str) -> Odometry:
    message = Odometry(header=header, child_frame_id=body_frame)
    measured, message.twist.twist.linear.x, message.twist.twist.angular.z = base.odometry(now)
    message.pose.pose = pose_message(measured.tolist())
    return message


def scan_message(base: EmulatedBase, header: Header) -> LaserScan:
    scan = base.scan()
    return LaserScan(
        header=header,
        angle_min=scan.first_angle,
        angle_max=scan.first_angle + scan.angle_step * (len(scan.ranges) - 1),
        angle_increment=scan.angle_step,
        time_increment=scan.ray_time,
        scan_time=scan.period,
        range_min=scan.least_range,
        range_max=base.lidar_range,
        ranges=array("f", scan.ranges.tolist()),
    )
