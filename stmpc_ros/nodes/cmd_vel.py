"""The way to the base: `cmd_vel`, in the message type that the base takes."""

import time
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped, Vector3
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

TWIST_TYPES = {"twist": Twist, "twist_stamped": TwistStamped}

_BY_ROS_NAME = {f"geometry_msgs/msg/{kind.__name__}": kind for kind in TWIST_TYPES.values()}
# Reliable suits every base, and a queue of one never resends an outdated command.
_QOS = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE)
_LAST_STOPS, _STOP_SPACING = 3, 0.03  # a best-effort base may miss one


class CommandPublisher:
    def __init__(self, node: Node, cmd_vel_type: str) -> None:
        self._node, self._fixed_type = node, TWIST_TYPES.get(cmd_vel_type)
        self._topic = node.resolve_topic_name("cmd_vel")
        self._publisher: Any = None

    def connect(self) -> str | None:
        """Follows the base's subscription. Returns why no command would reach it, if so."""
        kinds = {self._fixed_type} if self._fixed_type else self._subscribed_types()
        if len(kinds) > 1:
            return f"{self._topic} is read as both Twist and TwistStamped; set robot.cmd_vel_type"
        if not kinds:
            return f"no base subscribes to {self._topic}"
        kind = kinds.pop()
        if self._publisher and self._publisher.msg_type is not kind:
            self._node.destroy_publisher(self._publisher)  # DDS allows a process one type a topic
            self._publisher = None
        self._publisher = self._publisher or self._node.create_publisher(kind, "cmd_vel", _QOS)
        if not self._publisher.get_subscription_count():
            return f"no base subscribes to {self._topic} as {kind.__name__}"
        return None

    def send(self, speed: float, turn_rate: float) -> None:
        if self._publisher is None:
            return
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
        """Among several readers, the base is the node that also publishes `odom`."""
        node = self._node
        readers = node.get_subscriptions_info_by_topic(self._topic)
        readers = [reader for reader in readers if reader.topic_type in _BY_ROS_NAME]
        bases = odometry_sources(node)
        own = [reader for reader in readers if _node_name(reader) in bases]
        return {_BY_ROS_NAME[reader.topic_type] for reader in own or readers}


def odometry_sources(node: Node) -> list[str]:
    """The full name of the node behind each publisher of `odom`."""
    return list(map(_node_name, node.get_publishers_info_by_topic(node.resolve_topic_name("odom"))))


def _node_name(endpoint: Any) -> str:
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"
