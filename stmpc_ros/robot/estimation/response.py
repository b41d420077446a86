"""Measures how the base answers its commands: two gains and a delay, by least squares."""

import math
from collections import deque

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import RobotSettings
from stmpc_ros.geometry.poses import arc_between

_DELAYS = np.arange(0.0, 0.8, 0.02)  # s; each is tried, and the best fit wins
_HISTORY = 2.5  # s of commands: the longest delay that the gate allows for, and a late message
_WINDOW = 0.4  # s of motion in one measurement
# Of a TurtleBot3, for a model that is not calibrated. A lag that differs passes for a delay.
_USUAL_GAIN, _USUAL_LAG, _USUAL_DELAY = 0.92, 0.15, 0.1
_GAINS = (0.6, 1.4)  # times the model's; beyond them something else is wrong
_UNIT = np.array([0.1, 0.3])  # m and rad that weigh alike
_FIRST_WEIGHT, _MOST_WEIGHT = 0.05, 30.0  # in such units squared: the first guess, and the memory
_DELAY_WEIGHT = 0.1  # the pull towards the usual delay, until the data outweigh it
_WILD = 0.7  # units by which a measurement may miss, and half its size


class Response:
    """Each pair is a distance and a turn, or their rates. Sums count from the driver's start."""

    def __init__(self, model: RobotSettings) -> None:
        self.model_gains = np.array([model.speed_gain, model.turn_gain])
        self.gains: Array = np.where(self.model_gains == 1, _USUAL_GAIN, self.model_gains)
        self.lag = min(model.lag or _USUAL_LAG, _USUAL_LAG)
        self._doubt = _DELAY_WEIGHT * (_DELAYS - max(model.lag - self.lag, _USUAL_DELAY)) ** 2
        self._best = int(self._doubt.argmin())
        # For each delay: the sums of commanded squared, and of commanded times measured.
        self._squares = np.full((len(_DELAYS), 2), _FIRST_WEIGHT)
        self._products = self._squares * self.gains
        self._command: Array = np.zeros(2)
        self._total: Array = np.zeros(2)  # all that was commanded, up to the last entry
        self._owed: Array = np.zeros(2)  # what the lag then held back of that
        self._history: deque[tuple[float, complex]] = deque()  # times, and the rest as one number
        self._columns: tuple[Array, Array] | None = None
        self._window: tuple[float, Array, Array] | None = None

    @property
    def delay(self) -> float:
        return float(_DELAYS[self._best])

    def command(self, now: float, command: Array) -> None:
        self.advance(now)
        self._command = command

    def advance(self, now: float) -> None:
        history = self._history
        if history and now == history[-1][0]:
            return
        elapsed = max(now - history[-1][0], 0.0) if history else 0.0
        steady = self.lag * self._command
        self._total = self._total + self._command * elapsed
        self._owed = steady + (self._owed - steady) * math.exp(-elapsed / self.lag)
        if history and now < history[-1][0]:  # a simulator's clock has begun again
            history.clear()
            self._window = None
        history.append((now, complex(*(self._total - self._owed))))
        while len(history) > 1 and history[1][0] < now - _HISTORY:
            history.popleft()
        self._columns = None

    def commanded(self, now: float) -> Array:
        """The sum of all commands."""
        held = max(now - self._history[-1][0], 0.0) if self._history else 0.0
        return self._total + self._command * held

    def lagged(self, times: Array) -> Array:
        """That sum at each time, as it leaves the lag: one row for each."""
        if self._columns is None:
            known, sums = zip(*self._history, strict=True)
            self._columns = np.array(known), np.array(sums)
        return np.asarray(np.interp(times, *self._columns)).view(float).reshape(-1, 2)

    def measure(self, time: float, pose: Array) -> None:
        if self._window is None or time - self._window[0] >= _WINDOW:
            done = self.lagged(time - _DELAYS)
            if self._window and time - self._window[0] < 2 * _WINDOW:
                measured = np.array(arc_between(self._window[1], pose)[:2])
                self._learn((done - self._window[2]) / _UNIT, measured / _UNIT)
            self._window = time, pose, done

    def _learn(self, commanded: Array, measured: Array) -> None:
        expected = self.gains * commanded
        if (np.abs(measured - expected) > _WILD + np.abs(expected) / 2).any(axis=1).all():
            return  # a shove, or a skip of the odometry
        kept = np.minimum(_MOST_WEIGHT / self._squares[self._best], 1.0)
        self._squares = kept * self._squares + commanded**2
        self._products = kept * self._products + commanded * measured
        self._best = int((self._doubt - (self._products**2 / self._squares).sum(axis=1)).argmin())
        gains = self._products[self._best] / self._squares[self._best]
        self.gains = np.clip(gains, _GAINS[0] * self.model_gains, _GAINS[1] * self.model_gains)
