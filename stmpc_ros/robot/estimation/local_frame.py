"""A frame in which the robot never jumps or freezes, so that obstacles can be remembered in it."""

from collections import deque

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.poses import along_arc, arc_between

_HISTORY = 1.0  # s: a sweep, and its way to the driver
_NOISE = (0.005, 0.02)  # m and rad by which one step of sound odometry may be off
_SHORTEST_STEP = 0.05  # s; messages without stamps may come closer together than they were made
_SPEED_WINDOW = 0.12  # s: two or three poses, so that one noisy pose is not taken for a speed


class LocalFrame:
    """It follows each step of the odometry that a base could have made, and else the commands."""

    def __init__(self, fastest: tuple[float, float]) -> None:
        """`fastest` are a speed and a turn rate that the base never reaches."""
        self._fastest = fastest
        self.pose: Array = np.zeros(3)  # at the last measurement, with its yaw not wrapped
        self._rates = [0.0, 0.0]  # by the odometry's last step
        self._history: deque[tuple[float, ...]] = deque()

    def start(self, time: float) -> None:
        self._history.append((time, 0.0, 0.0, 0.0))

    def step(
        self, time: float, before: Array, after: Array, expected: Array, commands: Array
    ) -> None:
        """From two poses of the odometry, the model's `expected` arc, and recent `commands`."""
        duration = max(time - self._history[-1][0], _SHORTEST_STEP)
        *arc, side = arc_between(before, after)
        is_sound = abs(side) <= _NOISE[0] + abs(arc[0] * arc[1]) and any(arc)  # else it is frozen
        for axis, rates in enumerate(commands.T.tolist()):
            rates += 0.0, self._rates[axis]
            low, high = min(rates) * duration, max(rates) * duration
            is_sound &= low - _NOISE[axis] <= arc[axis] <= high + _NOISE[axis]
            rate = arc[axis] / duration
            self._rates[axis] = rate if abs(rate) < self._fastest[axis] else 0.0
        self.pose = along_arc(self.pose, *(arc if is_sound else expected.tolist()))
        self._history.append((time, *self.pose.tolist()))
        while len(self._history) > 2 and self._history[1][0] < time - _HISTORY:
            self._history.popleft()

    def velocity(self) -> tuple[float, float]:
        """The speed and the turn rate of the last steps."""
        if len(self._history) < 2:
            return 0.0, 0.0
        end = self._history[-1][0]
        start, *pose = next(
            (row for row in reversed(self._history) if end - row[0] >= _SPEED_WINDOW),
            self._history[0],
        )
        distance, turn, _ = arc_between(np.array(pose), self.pose)
        duration = max(end - start, _SPEED_WINDOW)
        return distance / duration, turn / duration

    def poses_at(self, times: Array, last_time: float, last_pose: Array) -> tuple[Array, Array]:
        """Places x + iy, and yaws. The last pose is a prediction beyond the measurements."""
        rows = list(self._history)
        if not rows or last_time > rows[-1][0]:
            rows.append((last_time, *last_pose.tolist()))
        known, x, y, yaws = np.array(rows).T
        return np.interp(times, known, x + 1j * y), np.interp(times, known, yaws)
