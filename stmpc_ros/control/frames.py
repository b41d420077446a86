"""Turns a state into its error from the goal, in which all control works, and back."""

import numpy as np

from stmpc_ros.arrays import Array


class OffsetFrame:
    """The error is the difference from the goal."""

    serves_any_goal = False  # the error moves alike wherever the goal is

    def error(self, state: Array, goal: Array) -> Array:
        return state - goal

    def state(self, error: Array, goal: Array) -> Array:
        return error + goal

    def nearest(self, error: Array, other: Array) -> Array:
        """Of all errors that describe the same state, the one closest to `other`."""
        return error

    def distances(self, error: Array) -> Array:
        """What the goal tolerance bounds."""
        return np.abs(error)

    def departure(self, error: Array) -> Array:
        """The part of the error that tells whether the plant has left the terminal region."""
        return error
