"""The frame of a vehicle."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.frames import OffsetFrame
from stmpc_ros.geometry.poses import compose, relative, wrap_angle


class PoseFrame(OffsetFrame):
    """The state is x, y and heading; the error is that pose as seen from the goal."""

    serves_any_goal = True

    def error(self, state: Array, goal: Array) -> Array:
        return relative(state, goal)

    def state(self, error: Array, goal: Array) -> Array:
        return compose(goal, error)

    def nearest(self, error: Array, other: Array) -> Array:
        return np.array([error[0], error[1], other[2] + wrap_angle(error[2] - other[2])])

    def distances(self, error: Array) -> Array:
        return np.array([math.hypot(error[0], error[1]), abs(wrap_angle(error[2]))])

    def departure(self, error: Array) -> Array:
        # Parking needs wide turns, but never takes the vehicle farther from the goal.
        return np.array([error[0], error[1], 0.0])
