"""Sends the driver's heartbeat to the watchdog node, and tells whether that answers."""

import math
import time

from rclpy.node import Node
from std_msgs.msg import Bool

from stmpc_ros.nodes.watchdog import (
    HEARTBEAT_PERIOD,
    HEARTBEAT_QOS,
    HEARTBEAT_TOPIC,
    IDLE_TOPIC,
    READY_TOPIC,
)

_PATIENCE = 2.0  # s without its answer: eight in a row are lost
_ZEROS = 5  # commands, of which a best-effort base has then heard one


class WatchdogLink:
    """DDS may list a watchdog that is dead or has not found the driver: only answers count."""

    def __init__(self, node: Node) -> None:
        self._idle = node.create_publisher(Bool, IDLE_TOPIC, HEARTBEAT_QOS)
        self._heartbeat = node.create_publisher(Bool, HEARTBEAT_TOPIC, HEARTBEAT_QOS)
        node.create_subscription(Bool, READY_TOPIC, self._on_ready, HEARTBEAT_QOS)
        self._beat_at = self._heard_at = -math.inf
        self._zeros_owed = 0

    @property
    def is_ready(self) -> bool:
        return time.monotonic() - self._heard_at < _PATIENCE

    def beat(self, steady: float) -> float:
        """Returns when the next beat is due."""
        if steady >= self._beat_at:
            self._beat_at = steady + HEARTBEAT_PERIOD
            self._idle.publish(Bool(data=not self._zeros_owed))
            self._heartbeat.publish(Bool(data=True))
        return self._beat_at

    def before_command(self, *, is_zero: bool, is_at_rest: bool) -> None:
        """The watchdog is on guard from just before a base sets off, until it is seen to rest."""
        if is_zero:
            self._zeros_owed = max(self._zeros_owed - is_at_rest, 0)
            return
        if not self._zeros_owed:
            self._idle.publish(Bool(data=False))
        self._zeros_owed = _ZEROS

    def leave(self) -> None:
        self._heartbeat.publish(Bool(data=False))

    def _on_ready(self, ready: Bool) -> None:
        if ready.data:
            self._heard_at = time.monotonic()
