"""Writes and reads the data in a message's `reason`, since a released message cannot gain a field.

This is the only module that looks inside that text. All others use `read_reason`.
"""

import math
import re
import zlib
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from stmpc_ros.errors import PlanningError
from stmpc_ros.protocol.messages import ControlPacket, Itinerary, Kind

CANCELLED = "the goal was cancelled; waiting for a goal"
SHUT_DOWN = "the driver was shut down"

_DISTURBANCE = re.compile(r"disturbance >= (\d{1,9}(?:\.\d+)?(?:e[-+]\d\d?)?)(?:; )?")
_WAYPOINTS = re.compile(r" ?(\(via \d+ waypoints?, [0-9a-f]{8}\))$")


class Failure(Enum):
    """Why a trip ends short of its goal: how its reason begins, and Nav2's `error_code`."""

    NO_POSE = "no pose in the map", 202
    START_OUTSIDE_MAP = "start outside the map", 203
    GOAL_OUTSIDE_MAP = "goal outside the map", 204
    START_OCCUPIED = "start occupied", 205
    GOAL_OCCUPIED = "goal occupied", 206
    NO_ROUTE = "no route", 208
    BLOCKED = "way blocked", 208  # by what the lidar sees
    MISMATCH = "robot and controller differ", 200
    NO_PROGRESS = "no progress", 105

    def __init__(self, words: str, nav2_code: int) -> None:
        self.words, self.nav2_code = words, nav2_code

    @property
    def may_pass(self) -> bool:
        """Whether a refused robot waits and asks again: people move on, and localisers recover."""
        return self in _MAY_PASS

    def because(self, cause: str) -> str:
        return f"{self.words}: {cause}"


_MAY_PASS = Failure.BLOCKED, Failure.START_OCCUPIED, Failure.START_OUTSIDE_MAP, Failure.MISMATCH


class NavigationError(PlanningError):
    def __init__(self, failure: Failure, cause: str) -> None:
        super().__init__(failure.because(cause))
        self.failure = failure


@dataclass(frozen=True)
class Reason:
    text: str  # the words for people, without the next two
    disturbance: float | None  # the least that explains the last report, if above the bound
    waypoints: str  # the `waypoint_tag` of the itinerary that a packet was planned for
    failure: Failure | None
    is_called_off: bool  # the robot has dropped its goal, by a cancel or as it shuts down


def read_reason(reason: str) -> Reason:
    disturbance, waypoints = _DISTURBANCE.match(reason), _WAYPOINTS.search(reason)
    text = reason[disturbance.end() if disturbance else 0 : waypoints and waypoints.start()]
    return Reason(
        text,
        float(disturbance[1]) if disturbance else None,
        waypoints[1] if waypoints else "",
        next((failure for failure in Failure if text.startswith(failure.words)), None),
        text in (CANCELLED, SHUT_DOWN),
    )


def waypoint_tag(itinerary: Itinerary | None) -> str:
    """Ends the reason of an answer, since the itinerary may have been lost on its way."""
    if itinerary is None or not itinerary.waypoints:
        return ""
    count = len(itinerary.waypoints) // 2 + itinerary.beyond
    checksum = zlib.crc32(np.array(itinerary.waypoints, "<f8").tobytes())
    return f"(via {count} waypoint{'s' * (count > 1)}, {checksum:08x})"


def with_disturbance(packet: ControlPacket, seen: float) -> ControlPacket:
    """Its reason names `seen`, unless it names a larger disturbance already."""
    old = read_reason(packet.reason)
    if not seen > (old.disturbance or 0.0):
        return packet
    return replace(packet, reason="; ".join(filter(None, (f"disturbance >= {seen:.2g}", old.text))))


def lacks_certificate(packet: ControlPacket) -> bool:
    """A baseline's packet has none, but lacks none: it promises nothing, and gives no excuse."""
    has_tried = math.isfinite(packet.cost_bound) or bool(read_reason(packet.reason).text)
    return packet.kind == Kind.PLANNED and not packet.certified and has_tried
