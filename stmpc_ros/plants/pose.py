"""The frame of a vehicle."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.frames import OffsetFrame


def wrap_angle(angle: float) -> float:
    return math.remainder(angle, math.tau)


class PoseFrame(OffsetFrame):
    """The state is x, y and heading; the error is that pose as seen from the goal."""

    serves_any_goal = True

    def error(self, state: Array, goal: Array) -> Array:
        cos, sin = math.cos(goal[2]), math.sin(goal[2])
        dx, dy = state[0] - goal[0], state[1] - goal[1]
        return np.array([cos * dx + sin * dy, cos * dy - sin * dx, wrap_angle(state[2] - goal[2])])

    def state(self, error: Array, goal: Array) -> Array:
        cos, sin = math.cos(goal[2]), math.sin(goal[2])
        x, y, heading = error
        return np.array(
            [
                goal[0] + cos * x - sin * y,
                goal[1] + sin * x + cos * y,
                wrap_angle(goal[2] + heading),
            ]
        )

    def nearest(self, error: Array, other: Array) -> Array:
        return np.array([error[0], error[1], other[2] + wrap_angle(error[2] - other[2])])

    def distances(self, error: Array) -> Array:
        return np.array([math.hypot(error[0], error[1]), abs(wrap_angle(error[2]))])

    def departure(self, error: Array) -> Array:
        # Parking needs wide turns, but never takes the vehicle farther from the goal.
        return np.array([error[0], error[1], 0.0])
