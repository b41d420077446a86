"""The recorder node: writes the link's topics, the map and the plant's trace to a rosbag2."""

import time
from functools import partial
from typing import Any, get_args

from nav_msgs.msg import OccupancyGrid

from stmpc_ros.bags.maps import PLANNING_MAP, MapThinner, encode_grid, named_maps
from stmpc_ros.bags.writer import BagWriter
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import flatten
from stmpc_ros.errors import InputError
from stmpc_ros.nodes.common.grid_agreement import compare_grid
from stmpc_ros.nodes.common.settings_node import SettingsNode
from stmpc_ros.nodes.common.topics import offered_qos, subscribe_raw, topic_name
from stmpc_ros.nodes.controller.view import LATEST
from stmpc_ros.protocol import messages
from stmpc_ros.protocol.messages import TOPICS, Message
from stmpc_ros.synthesis.resolve import resolve

_FLUSH_PERIOD = 0.25  # s of messages that a killed recorder may lose
_QUIET_BEFORE_CLOSING = 0.2  # s without a message, after which none is on its way any more
_LONGEST_CLOSING = 2.0  # s, well within launch's wait before it kills a node
_PLANT_MESSAGES = messages.PlantState, messages.RobotStatus, messages.QueueNotice
_TRACKING_MESSAGES = messages.ReportRequest, messages.ReferenceTrace
_ROBOT_MESSAGES = get_args(
    messages.PlantMessage | messages.QueueNotice | messages.Order | messages.BaseContacts
)


class RecorderNode(SettingsNode):
    def __init__(self) -> None:
        super().__init__("recorder")
        if self.settings.record.bag is None:
            raise InputError("record.bag must name the new folder to record in")
        parameters = flatten(self._resolved())
        del parameters["record.bag"]  # where a bag was made is no part of the run
        self._writer = BagWriter(self.settings.record.bag, parameters)
        self._flushed_at = self._received_at = time.monotonic()
        self._untraced, self._map = {}, MapThinner()
        self._record_maps()
        for namespace in self.settings.fleet.namespaces:
            for kind in self._kinds():
                self._record(kind, namespace)
            self._untraced[namespace] = self._record(messages.ControlPacket, namespace)

    def step(self) -> float:
        if time.monotonic() - self._flushed_at >= _FLUSH_PERIOD:
            self._flushed_at = time.monotonic()
            self._write_map()
            self._writer.flush()
            self._name_failure()
            self._record_traces()
        return self._flushed_at + _FLUSH_PERIOD - time.monotonic()

    def close(self) -> None:
        """Takes in what is still on its way, then completes the bag."""
        self._received_at = began = time.monotonic()
        while (now := time.monotonic()) - began < _LONGEST_CLOSING:
            if now - self._received_at > _QUIET_BEFORE_CLOSING:
                break
            self.executor.spin_once(timeout_sec=0.05)
        self._write_map(is_last=True)
        self._writer.close()
        self._name_failure()

    def _kinds(self) -> list[type[Message]]:
        settings = self.settings
        kinds = {*(_ROBOT_MESSAGES if settings.is_robot else _PLANT_MESSAGES)} - {messages.Estimate}
        kinds |= {messages.Estimate} if settings.sends_estimates else set()
        kinds |= set(_TRACKING_MESSAGES) if settings.takes_references else set()
        kinds |= {messages.ReportRequest} if settings.coordinates else set()
        return [kind for kind in TOPICS if kind in kinds]

    def _resolved(self) -> Settings:
        """A recorder on a machine that lacks the model still records."""
        try:
            resolved = resolve(self.settings)
        except InputError as error:
            self.get_logger().warning(f"The bag gets the parameters as they were given: {error}")
            return self.settings
        compare_grid(self, resolved)
        return resolved

    def _record(self, message_type: type[Message], namespace: str) -> Any:
        topic = self.resolve_topic_name(topic_name(namespace, TOPICS[message_type]))
        callback = partial(self._on_data, topic, message_type)
        return subscribe_raw(self, message_type, callback, offered_qos(message_type), namespace)

    def _record_maps(self) -> None:
        """From their files, or else as the controller shows its map."""
        settings, now = self.settings, time.time_ns()
        try:
            maps = named_maps(settings, is_emulated=settings.robot.emulated)
        except InputError as error:
            self.get_logger().warning(f"The bag gets the controller's map instead: {error}")
            maps = {}
        for topic, grid in maps.items():
            data = encode_grid(grid, settings.navigation.frame, now)
            self._writer.write_map(self.resolve_topic_name(topic), data, now)
        if PLANNING_MAP not in maps and settings.is_robot:
            self.create_subscription(OccupancyGrid, PLANNING_MAP, self._map.offer, LATEST, raw=True)

    def _write_map(self, *, is_last: bool = False) -> None:
        if data := self._map.take(time.monotonic(), is_last=is_last):
            self._writer.write_map(self.resolve_topic_name(PLANNING_MAP), data, time.time_ns())

    def _record_traces(self) -> None:
        """A simulated plant starts once its trace is recorded, so that waits for the controller."""
        for namespace, packets in list(self._untraced.items()):
            if packets.get_publisher_count():
                self._record(messages.BoundExcess, namespace)
                self._record(messages.PlantTrace, namespace)
                del self._untraced[namespace]

    def _on_data(self, topic: str, message_type: type[Message], data: bytes) -> None:
        self._received_at = time.monotonic()
        self._writer.write(topic, message_type, data, time.time_ns())

    def _name_failure(self) -> None:
        if self._writer.error:
            self.get_logger().error(f"Recording has stopped: {self._writer.error}", once=True)
