"""The watchdog node: stops the base when the driver dies or freezes.

A TurtleBot3 keeps its last speed for ever, so this is a process of its own, with no solver in it.
It leaves alone a base that the driver has brought to rest, which someone else may be driving.
"""

import math
import time

from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool

from stmpc_ros.nodes.common.cmd_vel import CommandPublisher
from stmpc_ros.nodes.common.settings_node import SettingsNode

HEARTBEAT_TOPIC, HEARTBEAT_PERIOD = "driver_heartbeat", 0.05
IDLE_TOPIC = "driver_idle"  # sent before each heartbeat: the base follows no command of the driver
READY_TOPIC, READY_PERIOD = "watchdog_ready", 0.25  # it hears the driver and reaches the base
HEARTBEAT_QOS = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)

_STOPS, _STOP_SPACING = 5, 0.05  # then it falls silent, and leaves cmd_vel to others
_GRAPH_PERIOD = 0.2  # s between looks for the base, which are too slow for every step
_LAST_CALL = 0.04  # s of the time-out in which a heartbeat that was held up can still be read


class WatchdogNode(SettingsNode):
    def __init__(self) -> None:
        super().__init__("watchdog")
        self._base = CommandPublisher(self, self.settings.robot.cmd_vel_type)
        self._connect_at, self._is_connected = 0.0, False
        self._doubt_at, self._stop_at, self._stops_left = math.inf, math.inf, 0
        self._is_watching, self._readers = False, 0
        self._ready = self.create_publisher(Bool, READY_TOPIC, HEARTBEAT_QOS)
        self._ready_at = 0.0
        self._is_idle: bool | None = None  # a driver that does not say is guarded
        # It is first, so that DDS has matched it before a heartbeat can come.
        self.create_subscription(Bool, IDLE_TOPIC, self._on_idle, HEARTBEAT_QOS)
        self.create_subscription(Bool, HEARTBEAT_TOPIC, self._on_heartbeat, HEARTBEAT_QOS)

    def step(self) -> float:
        if time.monotonic() >= self._doubt_at:
            # DDS may stall in this process as a node joins. A publication waits for that to end.
            self._ready.publish(Bool(data=False))
            self._doubt_at, self._stop_at = math.inf, time.monotonic() + _LAST_CALL
        now = time.monotonic()
        if now >= self._stop_at and self._is_idle:
            self._stop_at = math.inf
        if now >= self._stop_at:
            self._base.send(0.0, 0.0)
            if self._is_connected and self._stops_left == _STOPS:
                self.get_logger().warning("The driver has gone silent: stopping the base")
            self._stops_left -= self._is_connected  # a base out of reach still needs its stop
            self._stop_at = now + _STOP_SPACING if self._stops_left else math.inf
        if now >= self._connect_at:
            was_connected, self._is_connected = self._is_connected, self._base.connect() is None
            self._connect_at = now + _GRAPH_PERIOD
            if self._is_connected and not was_connected:
                self.get_logger().info("The watchdog can reach the base")
            readers, self._readers = self._readers, self._base.readers
            if self._is_watching and not self._stops_left and self._readers > readers:
                # The stops may have gone to a dead base, which DDS remembers.
                self._stop_at, self._stops_left = now, _STOPS - 1
        return min(self._connect_at, self._doubt_at, self._stop_at) - now

    def close(self) -> None:
        """The driver may have died a moment ago. If it lives, its next command undoes this."""
        if self._stops_left and not self._is_idle:
            self._base.stop_for_good()

    def _on_idle(self, idle: Bool) -> None:
        if self._is_idle and not idle.data:  # the driver may die before its next heartbeat
            self._on_heartbeat(Bool(data=True))
        is_stop_owed = self._is_idle is False and not self._is_connected
        self._is_idle = idle.data and not is_stop_owed

    def _on_heartbeat(self, heartbeat: Bool) -> None:
        self._is_watching, self._stop_at = heartbeat.data, math.inf
        if not heartbeat.data:  # the driver has stopped the base itself, and is leaving
            self._doubt_at, self._stops_left = math.inf, 0
            return
        if self._stops_left < _STOPS:
            self.get_logger().info("Watching the driver")
        self._doubt_at = time.monotonic() + self.settings.safety.watchdog_timeout - _LAST_CALL
        self._stops_left = _STOPS
        if self._is_connected and time.monotonic() >= self._ready_at:
            self._ready_at = time.monotonic() + READY_PERIOD
            self._ready.publish(Bool(data=True))
