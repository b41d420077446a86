"""Reads `/clock` only when the time is asked for.

Gazebo sends a thousand ticks a second, and rclpy would wake each node for each of them.
"""

import time
from collections.abc import Callable
from typing import Any

from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.node import Node

_OLDEST = 0.2  # s; a node asks more often than this, so a larger age is a step of the wall clock


class Ticks:
    """Until it is opened, the node does not subscribe, and its ROS time stays zero."""

    def __init__(self, node: Node) -> None:
        self._node, self._reading, self._came_at = node, 0.0, 0.0
        self.subscription: Any = None  # which the node hides from its executor
        self.real_wait: Callable[[float], float] = float
        self._stock: Any = None

    def take_over(self) -> None:
        """Ends the subscription that rclpy has made for `use_sim_time`."""
        node = self._node
        topic = node.resolve_topic_name("/clock")
        if stock := next((each for each in node.subscriptions if each.topic_name == topic), None):
            self._stock = stock.msg_type, stock.topic, stock.callback, stock.qos_profile
            node.destroy_subscription(stock)

    def open(self, real_wait: Callable[[float], float]) -> None:
        """`real_wait` turns the node's wait into real time, since no tick will cut it short."""
        # An executor that waits on a subscription's events spins for as long as it has a message.
        events = SubscriptionEventCallbacks(use_default_callbacks=False)
        if self.subscription is None:
            self.subscription = self._node.create_subscription(*self._stock, event_callbacks=events)
        self.real_wait = real_wait

    def latest(self) -> tuple[float, float]:
        """The last tick, and the seconds since it came. It sets the node's ROS time too."""
        subscription = self.subscription
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, False)
        if taken:
            tick, info = taken
            subscription.callback(tick)
            age = time.time() - info["received_timestamp"] / 1e9
            self._reading = tick.clock.sec + tick.clock.nanosec / 1e9
            self._came_at = time.monotonic() - (age if 0 < age < _OLDEST else 0.0)
        return self._reading, time.monotonic() - self._came_at
