"""A navigating robot's local law: straight to the goal's place, and then a turn on the spot.

That line is the one that the controller has tested. Timed moves make up for what is left.
"""

import math

import numpy as np

from stmpc_ros.arrays import Array

_FACING, _AIMED = 0.3, 0.04  # rad off the line within which it drives; the less beside an obstacle
# In m: it has come abreast of the goal; and steering would now swing.
_THERE, _NEARLY_THERE = 0.001, 0.04
_NEAR_ENOUGH, _TURNED = 0.55, 0.4  # shares of the goal tolerance
_SLOWEST, _SLOWING = 0.07, 2.5  # m/s, above any dead band; and the gain in 1/s
_SLOWEST_TURN, _FASTEST_TURN, _STEERING = 0.6, 1.6, 3.5  # rad/s, likewise; and the gain in 1/s
_LONGEST = 8.0  # s, besides the time for a whole turn and the way


class Approach:
    def __init__(self, now: float, way: float, top: tuple[float, float], tolerance: Array) -> None:
        """`top` are the greatest speed and turn rate."""
        self._ends_at = now + _LONGEST + way / top[0] + math.tau / top[1]
        self._top_speed, self._tolerance = top[0], tolerance
        self._turns: float | None = None  # which way, once it is there

    def command(self, now: float, goal: Array, *, is_tight: bool) -> Array | None:
        """For the `goal` as seen from the pose at rest, not yet within the limits. None ends it."""
        x, y, heading = goal.tolist()
        distance, bearing = math.hypot(x, y), math.atan2(y, x)
        is_near = distance < _NEARLY_THERE
        if now > self._ends_at:
            return None
        if self._turns is None and is_near and (x < _THERE or abs(bearing) > 1):
            if distance > _NEAR_ENOUGH * self._tolerance[0]:
                return None
            self._turns = math.copysign(1, heading)
        if self._turns is not None:
            is_turned = heading * self._turns < _TURNED * self._tolerance[1]
            return None if is_turned else np.array([0.0, _turn_rate(heading, _SLOWEST_TURN)])
        speed = min(max(_SLOWING * x, _SLOWEST), self._top_speed)
        if is_near:
            return np.array([speed, 0.0])
        if abs(bearing) > (_AIMED if is_tight else _FACING):
            return np.array([0.0, _turn_rate(bearing, _SLOWEST_TURN)])
        # Driving on widens the bearing, the faster the nearer the goal is.
        return np.array([speed, _turn_rate(bearing, 0.0) + speed / distance * math.sin(bearing)])


def _turn_rate(angle: float, slowest: float) -> float:
    return math.copysign(min(max(_STEERING * abs(angle), slowest), _FASTEST_TURN), angle)
