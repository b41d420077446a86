"""Tells whether `odom` has exactly one live publisher. DDS also lists dead ones for a while."""

import math

from rclpy.node import Node

from stmpc_ros.nodes.common.cmd_vel import node_name

_DOUBT = 2.0  # s for which a second source counts after the last sign of it
_UNSUPPORTED = 2**64 - 1  # the sequence number of a middleware that has none


class OdometrySources:
    """All times are on the steady clock."""

    def __init__(self, node: Node) -> None:
        self._node, self._topic = node, node.resolve_topic_name("odom")
        self.names: list[str] = []  # of the node behind each publisher
        self._number, self._sign_at = 0, -math.inf

    def on_message(self, now: float, number: int | None) -> None:
        """Each publisher counts its messages, so one alone never goes back."""
        if not number or number == _UNSUPPORTED or number <= self._number:
            self._sign_at = now
        self._number = number or 0

    def fault(self, now: float) -> str | None:
        names = list(map(node_name, self._node.get_publishers_info_by_topic(self._topic)))
        if len(names) > len(self.names):
            self._sign_at = now
        self.names = names
        if len(names) > 1 and now - self._sign_at < _DOUBT:
            return f"{self._topic} has {len(names)} publishers"
        return None if names else f"nothing publishes {self._topic}"
