"""Measures how the base answers its commands: two gains and a lag, by least squares.

A tenth too little of one turn misses a doorway a metre on. So a navigating robot divides each
sample by the gains, and reports the pose at which it would come to rest.
"""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import RobotSettings
from stmpc_ros.plants.pose import PoseFrame

_LAGS = np.arange(0.05, 0.85, 0.025)[:, None]  # s; each is tried, and the best fit wins
_WINDOW = 0.4  # s of motion in one measurement
_USUAL_GAIN, _USUAL_LAG = 0.92, 0.25  # of a TurtleBot3, for a model that is not calibrated
_GAINS = (0.6, 1.4)  # times the model's; beyond them something else is wrong
_UNIT = np.array([0.1, 0.3])  # m and rad that weigh alike
_FIRST_WEIGHT, _MOST_WEIGHT = 0.05, 30.0  # in such units squared: the first guess, and the memory
_LAG_WEIGHT = 0.02
_WILD = 0.7  # units by which a measurement may miss, and half its size


class Response:
    def __init__(self, model: RobotSettings) -> None:
        self._model = np.array([model.speed_gain, model.turn_gain])
        self.gains: Array = np.where(self._model == 1, _USUAL_GAIN, self._model)
        self._doubt = _LAG_WEIGHT * (_LAGS[:, 0] - (model.lag or _USUAL_LAG)) ** 2
        self._best = int(self._doubt.argmin())
        # For each lag and axis: the sums of commanded squared, and of commanded times measured.
        self._squares = np.full((len(_LAGS), 2), _FIRST_WEIGHT)
        self._products = self._squares * self.gains
        self._command: Array = np.zeros(2)
        self._commanded_at: float | None = None
        self._total: Array = np.zeros(2)  # all that was commanded, up to the last command
        self._owed: Array = np.zeros((2, len(_LAGS), 2))  # of that, still to come
        self._pose: Array = np.zeros(3)
        self._done = np.zeros_like(self._squares)  # of the total, when the last pose came
        self._window: tuple[float, Array, Array] | None = None

    @property
    def shares(self) -> Array:
        """Of what the model expects."""
        return self.gains / self._model

    def command(self, now: float, command: Array) -> None:
        self._total, self._owed = self._at(now)
        self._command, self._commanded_at = command, now

    def measure(self, now: float, pose: Array) -> None:
        total, owed = self._at(now)
        self._pose, self._done = pose, total - owed[0] - owed[1]
        if self._window and now - self._window[0] < _WINDOW:
            return
        if self._window and now - self._window[0] < 2 * _WINDOW:
            x, y, turn = PoseFrame().error(pose, self._window[1]).tolist()
            distance = (x * math.cos(turn / 2) + y * math.sin(turn / 2)) / np.sinc(turn / math.tau)
            self._learn((self._done - self._window[2]) / _UNIT, (distance, turn) / _UNIT)
        self._window = now, pose, self._done

    def rest_pose(self, now: float) -> Array:
        """Where the robot would stop if it were told to now. It follows commands without a lag."""
        total = self._total + self._command * self._held_for(now)
        distance, turn = (self.gains * (total - self._done[self._best])).tolist()
        x, y, yaw = self._pose.tolist()
        course = yaw + turn / 2
        return np.array(
            [x + distance * math.cos(course), y + distance * math.sin(course), yaw + turn]
        )

    def _held_for(self, now: float) -> float:
        return 0.0 if self._commanded_at is None else max(now - self._commanded_at, 0.0)

    def _at(self, now: float) -> tuple[Array, Array]:
        """Two like lags in a row: a real base is first late, and then settles quickly."""
        elapsed, steady = self._held_for(now), _LAGS / 2 * self._command
        excess, spans = self._owed - steady, 2 * elapsed / _LAGS
        excess[1] += excess[0] * spans
        owed = steady + excess * np.exp(-spans)
        return self._total + self._command * elapsed, owed

    def _learn(self, commanded: Array, measured: Array) -> None:
        expected = self.gains * commanded[self._best]
        if (np.abs(measured - expected) > _WILD + np.abs(expected) / 2).any():
            return  # a shove, or a skip of the odometry
        kept = np.minimum(_MOST_WEIGHT / self._squares[self._best], 1.0)
        self._squares = kept * self._squares + commanded**2
        self._products = kept * self._products + commanded * measured
        self._best = int((self._doubt - (self._products**2 / self._squares).sum(axis=1)).argmin())
        gains = self._products[self._best] / self._squares[self._best]
        self.gains = np.clip(gains, _GAINS[0] * self._model, _GAINS[1] * self._model)
