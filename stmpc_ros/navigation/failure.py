"""The ways in which a trip ends short of its goal, by name."""

from enum import Enum

from stmpc_ros.errors import PlanningError


class Failure(Enum):
    """A refusal's reason, and a robot's, begins with the value and a colon."""

    NO_POSE = "no pose in the map"
    START_OUTSIDE_MAP = "start outside the map"
    GOAL_OUTSIDE_MAP = "goal outside the map"
    START_OCCUPIED = "start occupied"
    GOAL_OCCUPIED = "goal occupied"
    NO_ROUTE = "no route"
    BLOCKED = "way blocked"  # by what the lidar sees
    MISMATCH = "robot and controller differ"
    NO_PROGRESS = "no progress"

    @classmethod
    def named_in(cls, reason: str) -> "Failure | None":
        """A robot that is stuck for a reason that names none has made `NO_PROGRESS`."""
        return next((failure for failure in cls if reason.startswith(failure.value)), None)

    @property
    def may_pass(self) -> bool:
        """Whether a refused robot waits and asks again: people move on, and localisers recover."""
        return self in _MAY_PASS

    @property
    def nav2_code(self) -> int:
        """The `error_code` of `NavigateToPose` in Jazzy."""
        return _NAV2_CODES[self]

    def because(self, cause: str) -> str:
        return f"{self.value}: {cause}"


_MAY_PASS = Failure.BLOCKED, Failure.START_OCCUPIED, Failure.START_OUTSIDE_MAP, Failure.MISMATCH
_NAV2_CODES = {
    Failure.NO_POSE: 202,
    Failure.START_OUTSIDE_MAP: 203,
    Failure.GOAL_OUTSIDE_MAP: 204,
    Failure.START_OCCUPIED: 205,
    Failure.GOAL_OCCUPIED: 206,
    Failure.NO_ROUTE: 208,
    Failure.BLOCKED: 208,
    Failure.MISMATCH: 200,
    Failure.NO_PROGRESS: 105,
}


class NavigationError(PlanningError):
    def __init__(self, failure: Failure, cause: str) -> None:
        super().__init__(failure.because(cause))
        self.failure, self.cause = failure, cause
