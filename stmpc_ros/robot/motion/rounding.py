"""Rounds commands to hundredths, to which a TurtleBot3 would otherwise cut them down."""

import math
from collections.abc import Callable

import numpy as np

from stmpc_ros.arrays import Array

_GRAIN = 0.01  # m/s and rad/s
_JUST_OVER = 1 + 1e-9  # or a float that is a hair short would lose a whole one


class Rounding:
    """Each command makes up for the last one's rounding, so that their mean is what is wanted."""

    def __init__(self, top_speed: float, tick: float, saturate: Callable[[Array], Array]) -> None:
        self._top_speed, self._tick, self._saturate = top_speed, tick, saturate
        self.usable = max(math.floor(top_speed / _GRAIN + 1e-6) * _GRAIN / top_speed, 0.5)
        # When the last command was rounded, by how much, and what is owed from before.
        self._last: tuple[float, Array, Array] = -math.inf, np.zeros(2), np.zeros(2)

    def within_limits(self, command: Array) -> Array:
        return np.where(command, self._saturate(command), 0.0)

    def rounded(self, now: float, command: Array) -> Array:
        wanted, (since, error, owed) = self.within_limits(command), self._last
        owed = np.clip(owed + error * min(now - since, self._tick) / self._tick, -_GRAIN, _GRAIN)
        command = np.where(wanted, np.round((wanted + owed) / _GRAIN) * _GRAIN * _JUST_OVER, 0.0)
        command[0] = min(command[0], self.usable * self._top_speed * _JUST_OVER)
        if np.abs(self._saturate(command) - command).max() > 1e-12:
            command[0] = math.trunc(wanted[0] / _GRAIN + 1e-6) * _GRAIN * _JUST_OVER
            command = self.within_limits(command)
        self._last = now, wanted - command, owed
        return command
