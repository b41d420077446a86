"""What the controller remembers of one plant between its reports: its last packet and plan."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.kinds import Values
from stmpc_ros.control.plan import Plan
from stmpc_ros.control.targets import RouteGuidance
from stmpc_ros.protocol.checks import TIME_TOLERANCE
from stmpc_ros.protocol.messages import Cause, Decrease, Estimate, PlantState
from stmpc_ros.protocol.tracking import Tracking
from stmpc_ros.triggers.rules import HeldSamples

_COST_TOLERANCE = 2e-4  # relative; the solver's own accuracy


class ModelKey(NamedTuple):
    """What a plant's problem depends on."""

    goal: Values
    parameters: Values
    load: Values = ()
    stretch: int = 1  # times the horizon


@dataclass(frozen=True)
class SentPacket:
    report: PlantState
    origin: Array  # the goal or waypoint that the plan's errors are measured from
    plan: Plan
    hold: HeldSamples
    trip_cost: float  # J* of the first plan to this origin
    is_outdated: bool = False  # it was planned on another model

    def as_guess(self) -> "SentPacket":
        """For a new model, on which nothing of it is verified."""
        hold = replace(self.hold, certified=False, cost_bound=math.inf, successor=None, guess=None)
        return replace(self, hold=hold, is_outdated=True)

    @property
    def length(self) -> float:
        return float(self.hold.durations.sum())

    def elapsed(self, report: PlantState) -> float:
        return report.start_time - self.report.start_time

    def is_followed_by(self, report: PlantState) -> bool:
        """Whether the plant held the whole packet, and asks for the next from its end."""
        is_at_end = abs(self.elapsed(report) - self.length) < TIME_TOLERANCE
        return report.last_packet == self.report.id and is_at_end

    def held_until(self, report: PlantState) -> Array | None:
        """How long each sample is held before the answer to `report`, if from their very start."""
        lead = self.report.start_time - self.report.stamp
        is_on_time = (
            report.last_packet == self.report.id and report.round_trip <= lead + TIME_TOLERANCE
        )
        is_unbroken = report.cause in (Cause.SCHEDULED, Cause.STRAYED)
        if not (
            is_on_time and is_unbroken and 0 < self.elapsed(report) < self.length + TIME_TOLERANCE
        ):
            return None
        ends = np.minimum(np.cumsum(self.hold.durations), self.elapsed(report))
        durations = np.diff(ends, prepend=0.0)
        return durations[durations > 0]

    def decrease(self, report: PlantState, cost: float) -> Decrease:
        """Whether `cost`, that of the next plan, keeps this packet's promise."""
        if math.isinf(self.hold.cost_bound) or not self.is_followed_by(report):
            return Decrease.UNCHECKED
        if report.round_trip > self.report.start_time - self.report.stamp + TIME_TOLERANCE:
            return Decrease.UNCHECKED  # it came late, so the plant missed its beginning
        kept = cost <= self.hold.cost_bound + _COST_TOLERANCE * self.plan.cost
        return Decrease.HELD if kept else Decrease.VIOLATED


class PlantSession:
    """A warm start, the last promise, the plant's last estimate, and any reference."""

    def __init__(self, guidance: RouteGuidance | None = None) -> None:
        self.guidance = guidance
        self.report: PlantState | None = None
        self.sent: SentPacket | None = None
        self.model: ModelKey | None = None  # of the last answer
        self.estimate: Estimate | None = None
        self.parameters: Values | None = None  # as set on the controller since its start
        self.tracking: Tracking | None = None

    def estimate_for(self, report: PlantState) -> Estimate | None:
        """The latest that has come, unless the plant has restarted since."""
        if (estimate := self.estimate) and estimate.report_id >= report.id:
            is_overtaken = estimate.report_id > report.id and report.last_packet
            is_newer = estimate.stamp > report.stamp and is_overtaken
            if not (is_newer or abs(estimate.stamp - report.stamp) < TIME_TOLERANCE):
                self.estimate = None
        return self.estimate

    def follow(self, tracking: Tracking | None) -> None:
        if self.guidance and not tracking:
            self.estimate = None  # a robot sends estimates only along a reference
        self.tracking, self.sent = tracking, None

    @property
    def follows_route(self) -> bool:
        return bool(self.guidance and self.guidance.is_guiding)

    @property
    def is_guided(self) -> bool:
        """By a route or a reference."""
        return self.follows_route or self.tracking is not None

    @property
    def can_be_lent(self) -> bool:
        """Neither a reference nor the other robots' claims can be sent to another process."""
        return not (self.tracking or (self.guidance and self.guidance.shares_floor))

    def lend(self) -> "PlantSession":
        """A copy for another process to answer with. Give it to `take_back` afterwards."""
        lent = PlantSession(self.guidance.lend() if self.guidance else None)
        lent.sent, lent.model = self.sent, self.model
        lent.estimate, lent.parameters = self.estimate, self.parameters
        return lent

    def take_back(self, lent: "PlantSession") -> None:
        self.sent, self.model = lent.sent, lent.model
        if self.guidance and lent.guidance:
            self.guidance = self.guidance.take_back(lent.guidance)

    def is_repeat(self, report: PlantState) -> bool:
        """Notes the report, and tells whether the link has delivered it before."""
        last, self.report = self.report, report
        return last is not None and (last.id, last.stamp) == (report.id, report.stamp)
