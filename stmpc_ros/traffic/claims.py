"""Keeps account of where each robot may be, and grants only floor that no other robot holds.

This is all that safety rests on: docs/background/traffic.md has the proof. It knows no routes, and
time frees nothing.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.geometry.arcs import STEP
from stmpc_ros.models.differential_drive import DifferentialDrive
from stmpc_ros.protocol.messages import Cause, Phase, PlantState, RobotStatus
from stmpc_ros.protocol.reasons import Failure, read_reason
from stmpc_ros.traffic.regions import Region, leads_away

LEAST_ENVELOPE = 0.05  # m from its path, within which a robot can be asked to stay

_OVERSPEED = 1.25  # a base is at most this many times as fast as its model
_LAG = 0.3  # s for which a base may go on at full speed after it is told to stop
_KEPT_REPORTS = 32  # a robot takes no answer to an older one
_REPLAY = 1.0  # s in which DDS brings a controller that has just started all old statuses
_FAR = 1.0  # m; no envelope is as wide


def standing_reach(robot: DifferentialDrive, settings: Settings, *, is_described: bool) -> float:
    """How far a robot's body may reach from where it believes that it comes to rest.

    A driver that sends no description is an older one, which goes on until its answer is due.
    """
    reaction = 1 / settings.robot.command_rate
    if not is_described:
        reaction += max(settings.link.longest_round_trip + (settings.link.margin or 0.0), _LAG)
    stopping = reaction * robot.max_speed + robot.braking_way(robot.max_speed)
    return robot.radius + settings.fleet.pose_error + stopping


@dataclass
class Holder:
    """One robot's claim: around its last word, and along each packet that it may yet drive."""

    reach: float
    is_described: bool = False
    speed_gain: float = 1.0
    rest: Region | None = None  # None until it is heard
    grants: list[tuple[PlantState, Region]] = field(default_factory=list)
    report: PlantState | None = None  # the last
    heard_at: float = -math.inf  # on the robot's clock
    known_from: float = math.inf  # on the controller's
    _status: RobotStatus | None = None

    @property
    def claim(self) -> list[Region]:
        return [self.rest, *(region for _, region in self.grants)] if self.rest else []

    def describe(self, reach: float, speed_gain: float) -> None:
        """Its first status may have come before its description."""
        growth = reach - self.reach if self.report is None else max(reach - self.reach, 0.0)
        self.rest = self.rest and self.rest.widened(growth)
        self.reach, self.is_described, self.speed_gain = reach, True, speed_gain

    def hear_report(self, now: float, report: PlantState) -> bool:
        """False for one that a later word has overtaken, or a repeat. It gets no answer."""
        last = self.report
        if report.stamp < self.heard_at or (
            last and (last.id, last.stamp) == (report.id, report.stamp)
        ):
            return False
        samples = report.pending_samples[::2]
        way = sum(abs(v) * t for v, t in zip(samples, report.pending_durations, strict=True))
        is_new = last is None or report.stamp > last.stamp
        has_restarted = last is not None and report.id < last.id
        if is_new and (has_restarted or (report.cause == Cause.START and not samples)):
            self.grants = []  # it has dropped its samples, and takes no answer to an older report
        # A robot that takes an answer forgets the earlier reports. An older driver may go on with
        # that answer's samples for as long as it has any.
        oldest = report.last_packet + (self.is_described or not samples)
        oldest = max(oldest, report.id - _KEPT_REPORTS)
        self.grants = [grant for grant in self.grants if grant[0].id >= oldest]
        reach = self.reach + _OVERSPEED * self.speed_gain * way
        self.rest = Region(np.array([report.state[:2]]), reach)
        self.report, self.heard_at = report, report.stamp
        self.known_from = min(self.known_from, now)
        return True

    def hear_status(self, now: float, status: RobotStatus) -> bool:
        """Whether it is the robot's latest word, and says that it stands."""
        last, self._status = self._status, status
        if last and status.stamp < last.stamp:
            self.heard_at = -math.inf  # statuses come in order, so its clock has started anew
        if status.stamp < self.heard_at:
            return False
        is_placed = len(status.state) == 3 and all(abs(value) < 1e9 for value in status.state)
        is_placed &= read_reason(status.reason).failure is not Failure.NO_POSE
        if status.phase == Phase.DRIVING:
            if self.report is None:  # on the packet of an earlier controller
                self.rest, self.known_from = None, math.inf
            return False
        # A robot that has merely halted may be waiting for a packet that is still on its way.
        if is_placed and (has_ended_trip(status) or not self.grants):
            self.rest, self.grants = Region(np.array([status.state[:2]]), self.reach), []
            self.heard_at = status.stamp if has_ended_trip(status) else self.heard_at
            self.known_from = self.known_from if self.report else now + _REPLAY
        return True


def has_ended_trip(status: RobotStatus) -> bool:
    is_idle = read_reason(status.reason).is_called_off or not status.goal_id
    return is_idle or status.phase in (Phase.STUCK, Phase.ARRIVED)


class Claims:
    def __init__(self) -> None:
        self.holders: dict[str, Holder] = {}
        self.unproved = 0  # packets that led a robot out of another's margins

    def unheard(self, now: float) -> str | None:
        """A robot that may be anywhere."""
        return next((name for name, each in self.holders.items() if now < each.known_from), None)

    def room(self, name: str, path: Array) -> tuple[Array, str | None]:
        """The widest envelope at each place of the path, and who first leaves it too narrow.

        Beside a standing robot that is too near for any envelope, a path may still lead away.
        """
        room = np.full(len(path), _FAR)
        first: tuple[int, str | None] = len(path), None
        for other, envelopes in self._envelopes(name, path):
            if not self.holders[other].grants:
                is_leaving = np.logical_and.accumulate(leads_away(envelopes))
                envelopes[is_leaving] = np.maximum(envelopes[is_leaving], LEAST_ENVELOPE)
            room = np.minimum(room, envelopes)
            if (index := int(np.append(envelopes < LEAST_ENVELOPE, True).argmax())) < first[0]:
                first = index, other
        return room, first[1]

    def grant(self, now: float, name: str, path: Array, envelope: float) -> bool:
        """Claims the envelope around the path for the answer to the last report, if all is free."""
        holder = self.holders[name]
        if self.unheard(now) or holder.report is None or holder.report.stamp < holder.heard_at:
            return False
        if self.room(name, path)[0].min() < envelope:
            return False
        self.unproved += any(
            envelopes.min() < envelope for _, envelopes in self._envelopes(name, path)
        )
        holder.grants.append((holder.report, Region(path, holder.reach + envelope + STEP / 2)))
        return True

    def _envelopes(self, name: str, path: Array) -> Iterator[tuple[str, Array]]:
        body = Region(path, self.holders[name].reach + STEP / 2)
        for other, holder in self.holders.items():
            for region in holder.claim if other != name else ():
                if region.is_near(body, _FAR):
                    yield other, region.gaps(path, body.reach + _FAR) - body.reach
