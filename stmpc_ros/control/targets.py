"""Chooses what the next packet aims at: the goal, the end of a leg, or a part of a route."""

import math
from dataclasses import dataclass
from typing import Protocol

from stmpc_ros.arrays import Array


@dataclass(frozen=True)
class Target:
    origin: Array  # the state from which the plan's errors are measured
    is_goal: bool  # only then does the plan's cost say anything of the whole trip


class TargetChoice(Protocol):
    @property
    def advice(self) -> str | None:
        """What to change when a target is out of reach, if the course knows best."""

    def target(self, state: Array, goal: Array) -> Target: ...


class FixedGoal:
    advice = None

    def target(self, state: Array, goal: Array) -> Target:
        return Target(goal, is_goal=True)


@dataclass(frozen=True)
class RouteSegment:
    """A segment of a route, as samples that are already verified. With none, the way is done."""

    samples: Array
    durations: Array
    stray_limit: float = math.inf
    cost: float = math.inf  # of the whole way that is left
    cost_bound: float = math.inf  # what that should not exceed at the end
    certified: bool = False
    kept_bound: bool | None = None  # whether `cost` keeps the last segment's bound, if that applies
    note: str = ""


class RouteGuidance(Protocol):
    """A course that knows more than Problem 1 does, and so has a program and a test of its own.

    It remembers, so each plant has one.
    """

    @property
    def is_guiding(self) -> bool:
        """Whether `next_segment` answers now."""

    @property
    def shares_floor(self) -> bool:
        """Whether its answers depend on those to other plants."""

    def lend(self) -> "RouteGuidance":
        """A copy that can be pickled, while this one goes on hearing news."""

    def take_back(self, lent: "RouteGuidance") -> "RouteGuidance":
        """That copy, brought up to date with the messages that have come meanwhile."""

    def prediction(self) -> Array | None:
        """The states along the last answer, if that was its own."""

    def next_segment(
        self, state: Array, goal: Array, start_time: float, shortest: float, longest: float
    ) -> RouteSegment | None:
        """None leaves this answer to Problem 1. A PlanningError refuses it."""
