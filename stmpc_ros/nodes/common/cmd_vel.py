"""Publishes `cmd_vel` as Twist or TwistStamped, whichever the base subscribes to."""

import re
import time
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped, Vector3
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy, qos_profile_sensor_data

TWIST_TYPES = {"twist": Twist, "twist_stamped": TwistStamped}

_BY_ROS_NAME = {f"geometry_msgs/msg/{kind.__name__}": kind for kind in TWIST_TYPES.values()}
# Reliable suits every base, and a queue of one never resends an outdated command.
_QOS = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE)
_LAST_STOPS, _STOP_SPACING = 3, 0.03  # a best-effort base may miss one
# Tools that read a topic in whatever type they find on it.
_ONLOOKER = re.compile(r"_ros2cli|rosbag2|rqt_|foxglove|rosbridge|plotjuggler")
_UNKNOWN_NODE = "_NODE_NAME_UNKNOWN_"
_PROCESS_BYTES = 12  # a DDS endpoint's id starts with that of its participant


class CommandPublisher:
    def __init__(self, node: Node, cmd_vel_type: str) -> None:
        self._node, self._fixed_type = node, TWIST_TYPES.get(cmd_vel_type)
        self._topic = node.resolve_topic_name("cmd_vel")
        # A Discovery Server tells a plain client of a topic's readers only once it writes there,
        # in whichever type. So there is a publisher before the base's type is known.
        self._publisher = node.create_publisher(self._fixed_type or TwistStamped, "cmd_vel", _QOS)
        self._odometry: Any = None

    @property
    def readers(self) -> int:
        """Dead ones too, until their lease ends."""
        return int(self._publisher.get_subscription_count())

    def connect(self) -> str | None:
        """Follows the base's subscription. Returns why no command would reach it, if so."""
        kinds = {self._fixed_type} if self._fixed_type else self._subscribed_types()
        if len(kinds) > 1:
            return f"{self._topic} is read as both Twist and TwistStamped; set robot.cmd_vel_type"
        if not kinds:
            return f"no base subscribes to {self._topic}"
        kind = kinds.pop()
        if self._publisher.msg_type is not kind:
            self._node.destroy_publisher(self._publisher)  # DDS allows a process one type a topic
            self._publisher = self._node.create_publisher(kind, "cmd_vel", _QOS)
        if not self.readers:
            return f"no base subscribes to {self._topic} as {kind.__name__}"
        return None

    def send(self, speed: float, turn_rate: float) -> None:
        message = Twist(linear=Vector3(x=speed), angular=Vector3(z=turn_rate))
        if self._publisher.msg_type is TwistStamped:
            message = TwistStamped(twist=message)
            message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)

    def stop_for_good(self) -> None:
        """Sends zero, with time for it to arrive before the process ends."""
        for _ in range(_LAST_STOPS):
            self.send(0.0, 0.0)
            time.sleep(_STOP_SPACING)

    def _subscribed_types(self) -> set[Any]:
        """Where the readers differ, the base is the one whose process publishes odometry."""
        node = self._node
        readers = node.get_subscriptions_info_by_topic(self._topic)
        readers = [reader for reader in readers if reader.topic_type in _BY_ROS_NAME]
        readers = [reader for reader in readers if not _ONLOOKER.match(reader.node_name)] or readers
        if len(_types(readers)) < 2:
            return _types(readers)
        # Likewise, only a reader of `odom` is told who writes it, and the watchdog is none.
        self._odometry = self._odometry or node.create_subscription(
            Odometry, "odom", lambda _: None, qos_profile_sensor_data, raw=True
        )
        # `odom` may come from a filter, and the base's own from another topic.
        others = [
            topic
            for topic, types in node.get_topic_names_and_types()
            if "nav_msgs/msg/Odometry" in types
        ]
        for topics in ([node.resolve_topic_name("odom")], others):
            writers = [
                info for topic in topics for info in node.get_publishers_info_by_topic(topic)
            ]
            if bases := [r for r in readers if any(_are_together(r, w) for w in writers)]:
                return _types(bases)
        return _types(readers)


def node_name(endpoint: Any) -> str:
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"


def _types(readers: list[Any]) -> set[Any]:
    return {_BY_ROS_NAME[reader.topic_type] for reader in readers}


def _are_together(one: Any, other: Any) -> bool:
    """In one node, or in one process, as the two nodes of a TurtleBot3 are."""
    if one.node_name != _UNKNOWN_NODE and node_name(one) == node_name(other):
        return True
    return bool(one.endpoint_gid[:_PROCESS_BYTES] == other.endpoint_gid[:_PROCESS_BYTES])
