"""The waypoints that a robot has yet to pass, and whether the controller knows of them."""

import math
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from stmpc_ros.arrays import Array
from stmpc_ros.errors import InputError
from stmpc_ros.navigation.routes.route import PASSED_WITHIN
from stmpc_ros.protocol.messages import Itinerary, PlantState
from stmpc_ros.protocol.reasons import waypoint_tag

_MOST_TOLD = 60  # waypoints in one itinerary, so that it fits one UDP packet


def places_of(poses: ArrayLike) -> Array:
    """The x and y of each. A robot that does not stop at a waypoint has no use for its yaw."""
    values = np.array(poses, dtype=float).ravel()
    if len(values) % 3 or not (np.abs(values) < 1e8).all():
        raise InputError("waypoints needs three finite numbers for each pose: x, y and yaw")
    return values.reshape(-1, 3)[:, :2]


class Waypoints:
    def __init__(self) -> None:
        self._left: deque[Array] = deque()
        self.are_given = False  # for this goal, even if all are passed
        self._asked = self._answered = ""  # waypoint tags

    def __len__(self) -> int:
        return len(self._left)

    @property
    def left(self) -> Array:
        return np.reshape(self._left, (-1, 2))

    def replace(self, places: Array) -> None:
        self._left, self.are_given = deque(places), bool(len(places))

    def pass_by(self, pose: Array) -> bool:
        """Whether this passes the next one."""
        count = len(self._left)
        while self._left and math.dist(self._left[0], pose[:2]) <= PASSED_WITHIN:
            self._left.popleft()
        return len(self._left) < count

    def itinerary(self, report: PlantState) -> Itinerary | None:
        """What must go with the report, unless the controller has it already."""
        told = self.left[:_MOST_TOLD]
        values = tuple(told.ravel().tolist())
        itinerary = Itinerary(report.id, report.stamp, values, len(self._left) - len(told))
        self._asked = waypoint_tag(itinerary)
        return None if self._asked == self._answered else itinerary

    def match(self, tag: str) -> bool:
        """Whether an answer to the last report was planned for the right waypoints."""
        self._answered = tag
        return tag == self._asked
