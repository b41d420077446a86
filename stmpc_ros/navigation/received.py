"""Keeps what a robot has sent beside its reports: its description, sketches and waypoints."""

import math
from dataclasses import dataclass

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.navigation.maps.sketch import is_sound
from stmpc_ros.navigation.routes.route import PASSED_WITHIN
from stmpc_ros.protocol.messages import BaseDescription, Itinerary, ReportAttachment, Sketch

_SAME_WAYPOINT = PASSED_WITHIN / 2  # of waypoints this near each other, a route meets the last
_KEPT_SKETCHES = 8  # that wait for a report; more come only if reports are lost


@dataclass
class Received:
    """These go on coming while another process plans."""

    description: BaseDescription | None = None  # an older driver sends none
    sketch: Sketch | None = None
    unread: tuple[Sketch, ...] = ()
    itinerary: Itinerary | None = None

    @property
    def waypoints_left(self) -> int:
        return len(self.itinerary.waypoints) // 2 + self.itinerary.beyond if self.itinerary else 0

    def take(self, message: Sketch | Itinerary | BaseDescription) -> None:
        """Drops what is malformed, or older than what it has."""
        if isinstance(message, BaseDescription):
            self.description = message
        elif isinstance(message, Sketch):
            if is_sound(message) and _is_newer(message, self.sketch):
                self.sketch = message
                self.unread = (*self.unread, message)[-_KEPT_SKETCHES:]
        elif _is_newer(message, self.itinerary):
            values = message.waypoints
            if len(values) % 2 == 0 and all(abs(value) < 1e8 for value in values):
                self.itinerary = message

    def stops(self, place: Array, goal: Array) -> tuple[list[Array], bool]:
        """The waypoints that the route meets, then the goal; and whether it was told that far."""
        told = self.itinerary or Itinerary(0, 0.0)
        waypoints = list(np.reshape(told.waypoints, (-1, 2)))
        stops = [waypoints.pop()] if told.beyond and waypoints else [goal]
        is_whole = stops[0] is goal
        while waypoints and math.dist(waypoints[0], place) < 0.8 * PASSED_WITHIN:
            del waypoints[0]  # the robot passes it before this answer starts
        for waypoint in reversed(waypoints):
            if math.dist(waypoint, stops[0]) > _SAME_WAYPOINT:
                stops.insert(0, waypoint)
        return stops, is_whole


def _is_newer(message: ReportAttachment, last: ReportAttachment | None) -> bool:
    """A restarted robot's clock may begin again, so only what is a little older is stale."""
    return last is None or not 0 <= last.stamp - message.stamp < 2.0
