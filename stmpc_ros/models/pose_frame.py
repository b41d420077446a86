"""A vehicle's error from its goal, and its way to a goal beyond the horizon in straight legs."""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.frames import OffsetFrame
from stmpc_ros.control.targets import Target
from stmpc_ros.geometry.poses import compose, relative, wrap_angle
from stmpc_ros.solver.functions import Expression


class PoseFrame(OffsetFrame):
    """The state is x, y and heading; the error is that pose as seen from the goal."""

    serves_any_goal = True

    def error(self, state: Array, goal: Array) -> Array:
        return relative(state, goal)

    def state(self, error: Array, goal: Array) -> Array:
        return compose(goal, error)

    def state_expression(self, error: Expression, origin: Expression) -> Expression:
        return origin + _turned(error, origin[2])

    def error_change(self, change: Expression, origin: Expression) -> Expression:
        return _turned(change, -origin[2])

    def nearest(self, error: Array, other: Array) -> Array:
        return np.array([error[0], error[1], other[2] + wrap_angle(error[2] - other[2])])

    def distances(self, error: Array) -> Array:
        return np.array([math.hypot(error[0], error[1]), abs(wrap_angle(error[2]))])

    def departure(self, error: Array) -> Array:
        # Parking needs wide turns, but never takes the vehicle farther from the goal.
        return np.array([error[0], error[1], 0.0])


def _turned(pose: Expression, angle: Expression) -> Expression:
    cos, sin = ca.cos(angle), ca.sin(angle)
    return ca.vertcat(cos * pose[0] - sin * pose[1], sin * pose[0] + cos * pose[1], pose[2])


@dataclass(frozen=True)
class Legs:
    reach: float
    advice = "lower robot.reach, or raise ocp.horizon"

    def target(self, state: Array, goal: Array) -> Target:
        x, y, _ = error = relative(state, goal)
        if (distance := math.hypot(x, y)) <= self.reach:
            return Target(goal, is_goal=True)
        end = np.append(error[:2] * (1 - self.reach / distance), math.atan2(-y, -x))
        return Target(compose(goal, end), is_goal=False)
