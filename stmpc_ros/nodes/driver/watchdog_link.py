"""Sends the driver's heartbeat to the watchdog node, and tells whether that answers."""

import math
import time

from rclpy.node import Node
from std_msgs.msg import Bool

from stmpc_ros.nodes.watchdog import HEARTBEAT_PERIOD, HEARTBEAT_QOS, HEARTBEAT_TOPIC, READY_TOPIC

_PATIENCE = 2.0  # s without its answer: eight in a row are lost


class WatchdogLink:
    """DDS may list a watchdog that is dead or has not found the driver: only answers count."""

    def __init__(self, node: Node) -> None:
        self._heartbeat = node.create_publisher(Bool, HEARTBEAT_TOPIC, HEARTBEAT_QOS)
        node.create_subscription(Bool, READY_TOPIC, self._on_ready, HEARTBEAT_QOS)
        self._beat_at = self._heard_at = -math.inf

    @property
    def is_ready(self) -> bool:
        return time.monotonic() - self._heard_at < _PATIENCE

    def beat(self, steady: float) -> float:
        """Returns when the next beat is due."""
        if steady >= self._beat_at:
            self._beat_at = steady + HEARTBEAT_PERIOD
            self._heartbeat.publish(Bool(data=True))
        return self._beat_at

    def leave(self) -> None:
        self._heartbeat.publish(Bool(data=False))

    def _on_ready(self, ready: Bool) -> None:
        if ready.data:
            self._heard_at = time.monotonic()
