"""The errors that users see as one line, without a traceback."""

CANNOT_FOLLOW = "the reference cannot be followed within the limits"


class InputError(ValueError):
    """A parameter, file or model that cannot be used. The message names the cause."""


class PlanningError(RuntimeError):
    """No packet can be planned from a state. The message says what to change."""


class UnreachableError(PlanningError):
    """Problem 1 has no solution. What to change depends on how the plant got there."""
