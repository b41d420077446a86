"""Keeps one plant's stamps rising when it restarts with another clock, as a simulator does."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

from stmpc_ros.protocol.messages import Message, PlantState, RobotStatus

_LARGEST_LEAP = 86400.0  # s; a board with no battery can be years off until it finds a time server
_LEAST_PAUSE = 1e-3  # s between two lives, to keep them apart


class Restarts:
    """Takes the messages in the order of recording. Within one life, a plant's clock only rises."""

    def __init__(self) -> None:
        self.new_clocks = 0
        self._shift = 0.0
        self._latest, self._heard_at = -math.inf, 0.0
        self._ids: dict[type, set[int]] = defaultdict(set)  # of the present life
        self._shifts: dict[str, float] = {}  # a resent message keeps its place

    def placed(self, message: Message, received: float) -> Message:
        shift = self._shift
        if isinstance(message, PlantState | RobotStatus):
            key = repr(message)  # a NaN would not equal itself
            if key not in self._shifts:
                self._follow(message, received)
            shift = self._shifts.setdefault(key, self._shift)
        names = [name for name in ("stamp", "start_time") if shift and hasattr(message, name)]
        times: dict[str, Any] = {name: getattr(message, name) + shift for name in names}
        return replace(message, **times) if times else message

    def _follow(self, message: PlantState | RobotStatus, received: float) -> None:
        if message.id in self._ids[type(message)]:
            self._ids.clear()
            expected = self._latest + max(received - self._heard_at, _LEAST_PAUSE)
            if not self._latest <= message.stamp + self._shift < expected + _LARGEST_LEAP:
                self._shift = expected - message.stamp
                self.new_clocks += 1
        self._ids[type(message)].add(message.id)
        if message.stamp + self._shift > self._latest:
            self._latest, self._heard_at = message.stamp + self._shift, received
