"""A reference: the values that the controlled states should have at each time."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stmpc_ros.arrays import Array
from stmpc_ros.config.kinds import shorten
from stmpc_ros.errors import InputError
from stmpc_ros.models.tracing import describe

ReferenceFunction: TypeAlias = Callable[[float], ArrayLike]

_SETTLED = 0.125  # of the horizon; a plant that is near for less only passes through


class Reference:
    """It holds its last values from `end` on."""

    def __init__(self, values: Callable[[Array], Array], end: float = math.inf) -> None:
        self.values, self.end = values, end  # `values` gives a row for each time

    @classmethod
    def of_function(
        cls, function: ReferenceFunction, size: int, needed_until: float = math.inf
    ) -> "Reference":
        """Plans look past `needed_until`, but a function that fails there is not at fault."""
        if not callable(function):
            raise InputError(f"reference must be a function of the time, not {shorten(function)}")

        def at(time: float) -> Array:
            try:
                return _checked(function, time, size)
            except InputError:
                if time <= needed_until:
                    raise
                return _checked(function, needed_until, size)

        return cls(lambda times: np.array([at(time) for time in times.tolist()]))

    @classmethod
    def of_points(cls, times: ArrayLike, rows: list[list[float]], size: int) -> "Reference":
        """Straight lines between the points."""
        knots = np.array(times, dtype=float)
        if sizes := {len(row) for row in rows} - {size}:
            raise InputError(_wrong_size(sizes.pop(), size))
        points = np.array(rows, dtype=float)
        if not (np.abs(points) < 1e9).all():
            raise InputError("the reference has a point that is NaN, or beyond 1e9")
        if (np.diff(knots) <= 0).any():
            raise InputError("the reference's times must rise from each point to the next")
        return cls(
            lambda at: np.column_stack([np.interp(at, knots, each) for each in points.T]), knots[-1]
        )

    def shifted(self, delay: float) -> "Reference":
        """The same, on a clock that is `delay` ahead."""
        return Reference(lambda times: self.values(times - delay), self.end + delay)


def first_settled(times: Array, is_near: NDArray[np.bool_], horizon: float) -> int | None:
    """Where a plant joins its reference: it stays near for a while, or until the end."""
    edges = np.flatnonzero(np.diff(is_near, prepend=False, append=False)).tolist()
    for first, after in zip(edges[::2], edges[1::2], strict=True):
        if after == len(times) or times[after] - times[first] >= _SETTLED * horizon:
            return int(first)
    return None


def _checked(function: ReferenceFunction, time: float, size: int) -> Array:
    try:
        values = np.array(function(time), dtype=float).ravel()
    except Exception as error:  # the user's own code can raise anything
        raise InputError(
            f"the reference must return numbers, but failed at {time:g} s: {describe(error)}"
        ) from error
    if len(values) != size:
        raise InputError(_wrong_size(len(values), size))
    if not (np.abs(values) < 1e9).all():
        raise InputError(
            f"the reference returns {values.tolist()} at {time:g} s: it must be finite, and not "
            "NaN, at every time of the run"
        )
    return values


def _wrong_size(given: int, size: int) -> str:
    return (
        f"the reference gives {given} value{'s' * (given != 1)} at a time, but must give {size}: "
        "one for each of controlled_states, or a vehicle's x and y"
    )
