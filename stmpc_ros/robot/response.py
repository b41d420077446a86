"""Measures how the base answers its commands: two gains and a delay, by least squares.

A tenth too little of one turn misses a doorway a metre on. So a navigating robot divides each
sample by the gains, and reports the pose at which it would come to rest.
"""

import math
from collections import deque

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import RobotSettings
from stmpc_ros.plants.pose import PoseFrame

_DELAYS = np.arange(0.0, 0.8, 0.02)  # s; each is tried, and the best fit wins
_WINDOW = 0.4  # s of motion in one measurement
# Of a TurtleBot3, for a model that is not calibrated. A lag that differs passes for a delay.
_USUAL_GAIN, _USUAL_LAG, _USUAL_DELAY = 0.92, 0.15, 0.1
_GAINS = (0.6, 1.4)  # times the model's; beyond them something else is wrong
_UNIT = np.array([0.1, 0.3])  # m and rad that weigh alike
_FIRST_WEIGHT, _MOST_WEIGHT = 0.05, 30.0  # in such units squared: the first guess, and the memory
_DELAY_WEIGHT = 0.1
_WILD = 0.7  # units by which a measurement may miss, and half its size


class Response:
    """Each pair is a distance and a turn, or their rates."""

    def __init__(self, model: RobotSettings) -> None:
        self._model = np.array([model.speed_gain, model.turn_gain])
        self.gains: Array = np.where(self._model == 1, _USUAL_GAIN, self._model)
        self._lag = min(model.lag or _USUAL_LAG, _USUAL_LAG)
        self._doubt = _DELAY_WEIGHT * (_DELAYS - max(model.lag - self._lag, _USUAL_DELAY)) ** 2
        self._best = int(self._doubt.argmin())
        # For each delay: the sums of commanded squared, and of commanded times measured.
        self._squares = np.full((len(_DELAYS), 2), _FIRST_WEIGHT)
        self._products = self._squares * self.gains
        self._command: Array = np.zeros(2)
        self._commanded_at: float | None = None
        self._total: Array = np.zeros(2)  # all that was commanded, up to the last command
        self._owed: Array = np.zeros(2)  # what the lag then held back of that
        self._history: deque[tuple[float, float, float]] = deque()  # times, and the rest of it
        self._pose: Array = np.zeros(3)
        self._done: Array = np.zeros(2)  # of the total, in the last pose
        self._window: tuple[float, Array, Array] | None = None

    @property
    def shares(self) -> Array:
        """Of what the model expects."""
        return self.gains / self._model

    def command(self, now: float, command: Array) -> None:
        self._advance(now)
        self._command = command

    def measure(self, now: float, pose: Array) -> None:
        self._advance(now)
        times, *sums = np.array(self._history).T
        done = np.array([np.interp(now - _DELAYS, times, each) for each in sums]).T
        if self._window is None or now - self._window[0] >= _WINDOW:
            if self._window and now - self._window[0] < 2 * _WINDOW:
                self._learn((done - self._window[2]) / _UNIT, _arc(self._window[1], pose) / _UNIT)
            self._window = now, pose, done
        self._pose, self._done = pose, done[self._best]

    def rest_pose(self, now: float) -> Array:
        """Where the robot would stop if it were told to now. It follows commands without a lag."""
        total = self._total + self._command * self._held_for(now)
        distance, turn = (self.gains * (total - self._done)).tolist()
        x, y, yaw = self._pose.tolist()
        dx, dy = distance * math.cos(yaw + turn / 2), distance * math.sin(yaw + turn / 2)
        return np.array([x + dx, y + dy, yaw + turn])

    def _held_for(self, now: float) -> float:
        return 0.0 if self._commanded_at is None else max(now - self._commanded_at, 0.0)

    def _advance(self, now: float) -> None:
        elapsed, steady, history = self._held_for(now), self._lag * self._command, self._history
        self._total = self._total + self._command * elapsed
        self._owed = steady + (self._owed - steady) * math.exp(-elapsed / self._lag)
        if history and now < history[-1][0]:  # a simulator's clock has begun again
            history.clear()
            self._window = None
        self._commanded_at, (distance, turn) = now, (self._total - self._owed).tolist()
        history.append((now, distance, turn))
        while len(history) > 1 and history[1][0] < now - _DELAYS[-1]:
            history.popleft()

    def _learn(self, commanded: Array, measured: Array) -> None:
        expected = self.gains * commanded
        if (np.abs(measured - expected) > _WILD + np.abs(expected) / 2).any(axis=1).all():
            return  # a shove, or a skip of the odometry
        kept = np.minimum(_MOST_WEIGHT / self._squares[self._best], 1.0)
        self._squares = kept * self._squares + commanded**2
        self._products = kept * self._products + commanded * measured
        self._best = int((self._doubt - (self._products**2 / self._squares).sum(axis=1)).argmin())
        gains = self._products[self._best] / self._squares[self._best]
        self.gains = np.clip(gains, _GAINS[0] * self._model, _GAINS[1] * self._model)


def _arc(before: Array, after: Array) -> Array:
    x, y, turn = PoseFrame().error(after, before).tolist()
    chord = x * math.cos(turn / 2) + y * math.sin(turn / 2)
    return np.array([chord / np.sinc(turn / math.tau), turn])
