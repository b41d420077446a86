"""What to solve next on the way to a goal."""

from dataclasses import dataclass
from typing import Protocol

from stmpc_ros.arrays import Array


@dataclass(frozen=True)
class Target:
    origin: Array  # the state from which the plan's errors are measured
    is_goal: bool  # only then does the plan's cost say anything of the whole trip


class Course(Protocol):
    @property
    def advice(self) -> str | None:
        """What to change when a target is out of reach, if the course knows best."""

    def target(self, state: Array, goal: Array) -> Target: ...


class FixedGoal:
    advice = None

    def target(self, state: Array, goal: Array) -> Target:
        return Target(goal, is_goal=True)
