"""The unicycle model of the paper's vehicle and of robots, with a parking law and guesses."""

import math
from collections.abc import Iterator

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.sets import Ball, InputSet, bounding_box
from stmpc_ros.errors import InputError
from stmpc_ros.geometry.poses import wrap_angle
from stmpc_ros.models.plant import Plant
from stmpc_ros.solver.functions import Expression

# Gains of the polar law, in 1/s. The bearing must settle faster than the distance.
_DISTANCE_GAIN = 1.0
_BEARING_GAIN = 3.0
_APPROACH_WEIGHT = 2.0
_HEADING_GAIN = 2.0


class Unicycle:
    """The state is x, y and heading; the input is the commanded speed and turn rate."""

    def __init__(
        self, input_set: InputSet, tolerance: float, gains: tuple[float, float] = (1.0, 1.0)
    ) -> None:
        lower, upper = bounding_box(input_set)
        if lower[0] > 0 or upper[0] <= 0 or lower[1] >= 0 or upper[1] <= 0:
            raise InputError("a vehicle's input limits must let it stop, drive and turn both ways")
        self._input_set, self._tolerance, self._gains = input_set, tolerance, gains
        self._reverses = bool(lower[0] < -1e-9)
        self._speed, self._turn_rate = upper

    def plant(self) -> Plant:
        return Plant(
            states=3,
            dynamics=self._dynamics,
            input_set=self._input_set,
            local_law=self._park,
            parameters=self._gains,
        )

    def _dynamics(self, pose: Expression, command: Expression, gains: Expression) -> Expression:
        speed, turn_rate = gains[0] * command[0], gains[1] * command[1]
        return ca.vertcat(speed * ca.cos(pose[2]), speed * ca.sin(pose[2]), turn_rate)

    def _park(self, error: Expression) -> Expression:
        """A polar-coordinate law up to the goal, and a turn on the spot there."""
        x, y, heading = error[0], error[1], _wrap(error[2])
        distance = ca.sqrt(x**2 + y**2 + 1e-18)

        def angles(direction: Expression) -> tuple[Expression, Expression]:
            sight = ca.atan2(-direction * y, -direction * x)
            return sight, _wrap(sight - heading)

        # Backing in is the mirror image of driving in. The law lowers this sum in either, so
        # taking the lower one cannot make it dither between them.
        backward, forward = (b**2 + _APPROACH_WEIGHT * s**2 for s, b in (angles(-1), angles(1)))
        direction = ca.if_else(backward < forward, -1, 1) if self._reverses else 1
        sight, bearing = angles(direction)
        facing = ca.cos(bearing) if self._reverses else ca.fmax(ca.cos(bearing), 0)
        sinc = ca.if_else(ca.fabs(bearing) < 1e-6, 1, ca.sin(bearing) / (bearing + 1e-300))
        # The added length keeps the speed above what a real base rounds to zero.
        speed = direction * _DISTANCE_GAIN * (distance + self._tolerance / 3) * facing
        steering = _DISTANCE_GAIN * facing * sinc * (bearing + _APPROACH_WEIGHT * sight)
        approach = ca.vertcat(speed, _BEARING_GAIN * bearing + steering)

        creep = -_DISTANCE_GAIN * (x * ca.cos(heading) + y * ca.sin(heading))
        align = ca.vertcat(creep if self._reverses else ca.fmax(creep, 0), -_HEADING_GAIN * heading)
        # The bearing is noise this near the goal. The zone widens as the heading comes right,
        # so that a small drift does not start the approach again.
        zone = self._tolerance * ca.if_else(ca.fabs(heading) < 0.5, 0.75, 0.5)
        return self._shrink(ca.if_else(distance < zone, align, approach))

    def _shrink(self, command: Expression) -> Expression:
        """Scales both parts alike into the limits, which keeps the path's shape."""
        limits = self._input_set
        if isinstance(limits, Ball):
            return command
        rows = limits.offsets > 1e-9
        reach = ca.mmax(ca.DM(limits.normals[rows] / limits.offsets[rows, None]) @ command)
        return command / ca.fmax(reach, 1)

    def guesses(self, start: Array, times: Array, _origin: Array) -> Iterator[tuple[Array, Array]]:
        """Turn, drive straight and turn again: forwards or backwards, the lesser turn first."""
        sight = math.atan2(-start[1], -start[0])
        courses = [(start[2] + wrap_angle(sight - start[2]), 1)]
        if self._reverses:
            courses.append((start[2] + wrap_angle(sight + math.pi - start[2]), -1))
        courses.sort(key=lambda course: abs(course[0] - start[2]) + abs(course[0]))
        distance = math.hypot(start[0], start[1])
        for course, direction in courses:
            turns = abs(course - start[2]) / self._turn_rate, abs(course) / self._turn_rate
            ends = np.cumsum([0, turns[0], distance / self._speed, turns[1]]) + 1e-3 * np.arange(4)
            ends *= min(1.2, times[-1] / ends[-1])
            left = np.interp(times, ends, [1, 1, 0, 0])
            heading = np.interp(times, ends, [start[2], course, course, 0])
            done = np.array([-direction * distance * left, heading]).T
            steps = (done[1:] - done[:-1]) / (times[1] - times[0])
            rates = np.concatenate([steps[:1], (steps[1:] + steps[:-1]) / 2, steps[-1:]])
            limit = np.array([self._speed, self._turn_rate])
            poses = np.array([start[0] * left, start[1] * left, heading]).T
            yield poses, np.minimum(np.maximum(rates, -limit), limit)


def _wrap(angle: Expression) -> Expression:
    return ca.atan2(ca.sin(angle), ca.cos(angle))
