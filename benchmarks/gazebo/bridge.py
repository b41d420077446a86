"""Stands in for `ros_gz_bridge`, with the topics, types and QoS of the vendor's configuration."""

from collections.abc import Callable
from functools import partial

from builtin_interfaces.msg import Time
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan

_DEPTH = 10


def stamp(seconds: float) -> Time:
    whole, part = divmod(round(seconds * 1e9), 10**9)
    return Time(sec=whole, nanosec=part)


class Bridge:
    def __init__(
        self, node: Node, namespaces: dict[str, str], command: Callable[[str, float, float], None]
    ) -> None:
        """`namespaces` has one for each of Gazebo's robots."""
        self.odometry: dict[str, Odometry] = {}  # each robot's last
        self.has_scanned: set[str] = set()
        self._clock, self._odom, self._scan = node.create_publisher(Clock, "/clock", _DEPTH), {}, {}
        for robot, namespace in namespaces.items():
            self._odom[robot] = node.create_publisher(Odometry, f"{namespace}/odom", _DEPTH)
            self._scan[robot] = node.create_publisher(LaserScan, f"{namespace}/scan", _DEPTH)
            on_command = partial(_pass_on, partial(command, robot))
            node.create_subscription(TwistStamped, f"{namespace}/cmd_vel", on_command, _DEPTH)

    def on_line(self, kind: str, robot: str, numbers: list[float]) -> None:
        if kind == "clock":
            self._clock.publish(Clock(clock=stamp(numbers[0])))
        elif kind == "odom":
            odom = Odometry(child_frame_id="base_footprint")
            odom.header.stamp, odom.header.frame_id = stamp(numbers[0]), "odom"
            place, turn = odom.pose.pose.position, odom.pose.pose.orientation
            place.x, place.y, turn.z, turn.w = numbers[1:5]
            odom.twist.twist.linear.x, odom.twist.twist.angular.z = numbers[5:]
            self.odometry[robot] = odom
            self._odom[robot].publish(odom)
        elif kind == "scan":
            scan = LaserScan(ranges=numbers[6:])
            scan.header.stamp, scan.header.frame_id = stamp(numbers[0]), "base_scan"
            scan.angle_min, scan.angle_max, scan.angle_increment = numbers[1:4]
            scan.range_min, scan.range_max = numbers[4:6]
            self.has_scanned.add(robot)
            self._scan[robot].publish(scan)


def _pass_on(command: Callable[[float, float], None], message: TwistStamped) -> None:
    command(message.twist.linear.x, message.twist.angular.z)
