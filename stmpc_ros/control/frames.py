"""Turns a state into its error from the goal, in which all control works, and back."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.solver.functions import Expression


@dataclass(frozen=True, eq=False)
class OffsetFrame:
    """The error is the difference from the equilibrium that serves the goal.

    That is the goal itself, unless a load or other parameters have moved it by `shift`.
    """

    serves_any_goal: ClassVar[bool] = False  # the error moves alike wherever the goal is

    shift: Array | float = 0.0
    is_controlled: Array | float = 1.0  # for each state, 1 if it must meet the goal and else 0

    def error(self, state: Array, goal: Array) -> Array:
        return state - goal - self.shift

    def state(self, error: Array, goal: Array) -> Array:
        return error + goal + self.shift

    def state_expression(self, error: Expression, origin: Expression) -> Expression:
        """`origin` is the state whose error is zero."""
        return error + origin

    def error_change(self, change: Expression, origin: Expression) -> Expression:
        """What a change of the state does to its error."""
        return change

    def nearest(self, error: Array, other: Array) -> Array:
        """Of all errors that describe the same state, the one closest to `other`."""
        return error

    def distances(self, error: Array) -> Array:
        """What the goal tolerance bounds."""
        return np.abs(error + self.shift) * self.is_controlled

    def departure(self, error: Array) -> Array:
        """The part of the error that tells whether the plant has left the terminal region."""
        return error
