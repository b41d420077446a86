"""Writes and reads the data in a message's `reason`, since a released message cannot gain a field.

This is the only module that looks inside that text. All others use `read_reason`.
"""

import math
import re
import zlib
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from stmpc_ros.errors import CANNOT_FOLLOW, PlanningError
from stmpc_ros.protocol.messages import ControlPacket, Itinerary, Kind

CANCELLED = "the goal was cancelled; waiting for a goal"
REFERENCE_ENDED = "the reference has ended"
SHUT_DOWN = "the driver was shut down"

_DISTURBANCE = re.compile(r"disturbance >= (\d{1,9}(?:\.\d+)?(?:e[-+]\d\d?)?)(?:; )?")
_WAITING = re.compile(r"way blocked: waiting for ([\w/]+), which (.+?)(?:, still after|$)")
_ENVELOPE = re.compile(r"keep within (\d{1,3}\.\d{3}) m of the path")
_TRACKING = "(tracking)"
_IN_VIEW = ", in its latest scan"
_TAGS = re.compile(
    r" ?(?P<waypoints>\(via \d+ waypoints?, [0-9a-f]{8}\))? ?(?P<tracking>\(tracking\))?"
    r" ?(?:\(estimate (?P<estimate>\d{1,10})\))?$"
)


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


class Blocker(Enum):
    """What the robot that another one waits for is doing."""

    GOES_FIRST = "goes first"
    STARTING = "is yet to report"
    WAITS_TOO = "cannot make way"
    PARKED = "is parked in the way"
    HALTED = "stands in the way"
    SILENT = "has gone silent"
    UNHEARD = "has not told where it is; start it, or take it out of fleet.plants"
    OTHER_MAP = "is on another map; give all the same navigation.map"

    @property
    def is_passing(self) -> bool:
        """Then the queue moves, and waiting takes no patience."""
        return self in (Blocker.GOES_FIRST, Blocker.STARTING)


class NavigationError(PlanningError):
    def __init__(self, failure: Failure, cause: str) -> None:
        super().__init__(failure.because(cause))
        self.failure, self.cause = failure, cause


@dataclass(frozen=True)
class Reason:
    text: str  # the words for people, without the disturbance and the tags
    disturbance: float | None  # the least that explains the last report, if above the bound
    waypoints: str  # the `waypoint_tag` of the itinerary that a packet was planned for
    failure: Failure | None
    is_called_off: bool  # the robot has dropped its goal, by a cancel or as it shuts down
    is_tracking: bool = False  # the packet follows a reference
    is_beyond_limits: bool = False  # that reference cannot be followed
    estimate: int = 0  # the `report_id` of the `Estimate` that the packet was planned on
    waits_for: str = ""  # another robot on the same floor
    is_queued: bool = False  # that robot goes first, and the controller will call this one
    envelope: float | None = None  # m from the packet's path, beyond which the floor is another's
    is_in_view: bool = False  # what blocks the way, so the robot will see it go


def read_reason(reason: str) -> Reason:
    disturbance, tags = _DISTURBANCE.match(reason), _TAGS.search(reason)
    assert tags  # all its parts are optional
    text = reason[disturbance.end() if disturbance else 0 : tags.start()]
    waiting, envelope = _WAITING.match(text), _ENVELOPE.match(text)
    return Reason(
        text,
        float(disturbance[1]) if disturbance else None,
        tags["waypoints"] or "",
        next((failure for failure in Failure if text.startswith(failure.words)), None),
        text in (CANCELLED, SHUT_DOWN),
        bool(tags["tracking"]),
        text.startswith(CANNOT_FOLLOW),
        int(tags["estimate"] or 0),
        waiting[1] if waiting else "",
        any(waiting and waiting[2] == each.value and each.is_passing for each in Blocker),
        float(envelope[1]) if envelope else None,
        text.endswith(_IN_VIEW),
    )


def waiting_for(robot: str, blocker: Blocker) -> str:
    return Failure.BLOCKED.because(f"waiting for {robot}, which {blocker.value}")


def in_view(cause: str) -> str:
    return cause + _IN_VIEW


def keep_within(envelope: float) -> str:
    return f"keep within {envelope:.3f} m of the path"


def without_tags(reason: str) -> str:
    return _TAGS.sub("", reason, count=1)


def waypoint_tag(itinerary: Itinerary | None) -> str:
    """Ends the reason of an answer, since the itinerary may have been lost on its way."""
    if itinerary is None or not itinerary.waypoints:
        return ""
    count = len(itinerary.waypoints) // 2 + itinerary.beyond
    checksum = zlib.crc32(np.array(itinerary.waypoints, "<f8").tobytes())
    return f"(via {count} waypoint{'s' * (count > 1)}, {checksum:08x})"


def with_disturbance(packet: ControlPacket, seen: float) -> ControlPacket:
    """Its reason names `seen`, unless it names a larger disturbance already."""
    if not seen or not seen > ((old := read_reason(packet.reason)).disturbance or 0.0):
        return packet
    rest = _DISTURBANCE.sub("", packet.reason, count=1).strip()
    return replace(
        packet, reason=f"disturbance >= {seen:.2g}{'; ' if old.text else ' '}{rest}".strip()
    )


def as_tracking(packet: ControlPacket) -> ControlPacket:
    return replace(packet, reason=f"{packet.reason} {_TRACKING}".strip())


def with_estimate(packet: ControlPacket, report_id: int) -> ControlPacket:
    """It names the estimate, since the latest one may have been lost on its way."""
    return replace(packet, reason=f"{packet.reason} (estimate {report_id})".strip())


def lacks_certificate(packet: ControlPacket) -> bool:
    """A baseline's packet has none, but lacks none: it promises nothing, and gives no excuse."""
    has_tried = math.isfinite(packet.cost_bound) or bool(read_reason(packet.reason).text)
    return packet.kind == Kind.PLANNED and not packet.certified and has_tried
