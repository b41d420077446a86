"""Fits a unicycle whose speed and turn rate follow gain times command with a delay and a lag.

Only the pose is used: a TurtleBot3's reported turn rate spikes when its yaw crosses pi.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d
from scipy.optimize import least_squares

from stmpc_ros.arrays import Array

WINDOW = 1.0  # s: long enough for the odometry's noise to average out
LONGEST_GAP = 0.5  # s between poses; across a longer gap the path is not known
NO_LAG = 1e-4  # s; it stands for zero, by which the model would divide
STANDING = 0.005  # m or rad in a window, just above the noise of odometry at rest
_LONGEST_STEP = 0.5  # m between poses; more is a reset of the odometry
_TYPICAL_ERROR = np.array([0.01, 0.03])  # m and rad in a window; larger errors count for less
_LONGEST_LAG, _LONGEST_DELAY = 2.0, 1.0  # s; the fit looks no further than any usable base needs
_USUAL_TIMEOUTS, _TIMEOUT_RANGE = (0.25, 0.5), (0.2, 5.0)  # s, on the bases that have one
_TIMEOUT_MISFIT = 0.8  # of the fit without; a short time-out looks much like a low gain
_CLIPPED_MISFIT, _CLIPPED_GAIN = 0.25, 1.05  # of the fit's, for a top speed to count
# A window's motion is foreign if the model misses it by more than each of these two:
_FOREIGN_ERROR, _FOREIGN_SHARE = np.array([0.06, 0.2]), 0.3  # m and rad, plus a share of the motion
_FOREIGN_FACTOR = 6  # times the median error

Mask = NDArray[np.bool_]


class Fit(NamedTuple):
    misfit: float
    gains: Array
    lag: float
    delay: float  # without it, the gains of a late base come out too high
    commands: Array  # as the base took them

    def steps(self, times: Array) -> Array:
        return self.gains * commanded_steps(self.commands, times - self.delay, self.lag)

    def without_delay(self) -> "Fit":
        """As the controller models it: one lag, which is as late on average."""
        return self._replace(lag=min(self.lag + self.delay, _LONGEST_LAG), delay=0.0)


class Windows:
    """Overlapping stretches of unbroken odometry, one from each pose on.

    A step is the forward distance and the rotation from one pose to the next.
    """

    def __init__(self, poses: Array, left_out: Mask | None = None) -> None:
        self.times = poses[:, 0]
        changes = np.diff(poses, axis=0)
        self.gaps = changes[:, 0] > LONGEST_GAP
        self.jumps = (np.hypot(*changes[:, 1:3].T) > _LONGEST_STEP) & ~self.gaps
        broken = self.gaps | self.jumps | (False if left_out is None else left_out)
        self._changes = changes[:, 1:] * ~broken[:, None]
        yaw = poses[:-1, 3] + changes[:, 3] / 2
        self._headings = np.column_stack([np.cos(yaw), np.sin(yaw)])
        forward = (self._changes[:, :2] * self._headings).sum(axis=1)
        self.measured_steps = np.column_stack([forward, self._changes[:, 2]])

        ends = np.searchsorted(self.times, self.times + WINDOW)
        starts = np.flatnonzero(ends < len(poses))
        breaks = np.concatenate([[0], np.cumsum(broken)])
        self._starts = starts[breaks[ends[starts]] == breaks[starts]]
        self._ends = ends[self._starts]

    def sums(self, steps: Array) -> Array:
        running = np.cumsum(np.insert(steps, 0, 0.0, axis=0), axis=0)
        return running[self._ends] - running[self._starts]

    def total(self, steps: Array) -> Array:
        """Distance and rotation in all. Summed by window, so that noise is not taken for motion."""
        return (np.abs(self.sums(steps)) / (self._ends - self._starts)[:, None]).sum(axis=0)

    def residuals(self, steps: Array) -> Array:
        """The norm of the mean of d(x, y, yaw)/dt less the model's, in each window."""
        errors = np.linalg.norm(self._errors(steps), axis=1)
        return errors / (self.times[self._ends] - self.times[self._starts])

    def foreign(self, steps: Array) -> Mask:
        """The steps in which something else moved or held the robot, given the model's steps."""
        errors, motion = self._errors(steps), self.sums(np.abs(steps))
        errors = np.column_stack([np.hypot(errors[:, 0], errors[:, 1]), np.abs(errors[:, 2])])
        commanded = (motion > STANDING).any(axis=1)
        usual = np.median(errors[commanded], axis=0) if commanded.any() else 0.0
        # A base that starts and stops unlike the model errs next to its motion, and that counts.
        span = 2 * int(np.median(self._ends - self._starts)) + 1
        allowed = _FOREIGN_ERROR + _FOREIGN_SHARE * maximum_filter1d(motion, span, axis=0)
        missed = (errors > np.maximum(allowed, _FOREIGN_FACTOR * usual)).any(axis=1)
        edges = np.zeros(len(self.times))
        np.add.at(edges, self._starts[missed], 1)
        np.add.at(edges, self._ends[missed], -1)
        return np.cumsum(edges)[:-1] > 0

    def _errors(self, steps: Array) -> Array:
        modelled = np.column_stack([steps[:, :1] * self._headings, steps[:, 1]])
        return self.sums(self._changes - modelled)


def fit_model(windows: Windows, commands: Array) -> Fit:
    """No bag says whether the base keeps its last command or drops it, so this tries both."""
    holds = np.diff(commands[:, 0], append=windows.times[-1])[commands[:, 1:].any(axis=1)]
    kept = _fit(windows, commands, None)
    dropped = [_fit(windows, commands, each) for each in _USUAL_TIMEOUTS if (holds > each).any()]
    better = [fit for fit in dropped if fit.misfit < _TIMEOUT_MISFIT * kept.misfit]
    return min(better, key=lambda fit: fit.misfit, default=kept)


def saturates(windows: Windows, fit: Fit) -> Mask:
    """For speed and turn rate, whether a base with a top speed explains the motion far better."""
    measured = windows.sums(windows.measured_steps)

    def refit(commands: Array) -> tuple[Array, Array]:
        motion = windows.sums(commanded_steps(commands, windows.times - fit.delay, fit.lag))
        gains = (motion * measured).sum(axis=0) / np.maximum((motion**2).sum(axis=0), STANDING**2)
        return gains, ((measured - gains * motion) ** 2).sum(axis=0)

    gains, misfit = refit(fit.commands)
    found = np.zeros(2, dtype=bool)
    for share in np.geomspace(0.1, 0.9, 16):
        top = np.append(np.inf, share * np.abs(fit.commands[:, 1:]).max(axis=0))
        higher, lower = refit(np.clip(fit.commands, -top, top))
        found |= (lower < _CLIPPED_MISFIT * misfit) & (higher > _CLIPPED_GAIN * gains)
    return found


def _fit(windows: Windows, commands: Array, timeout: float | None) -> Fit:
    """`timeout` is a first guess, or None for a base that keeps its last command."""

    def taken(guess: Array) -> Array:
        return _with_timeouts(commands, guess[4]) if timeout else commands

    def errors(guess: Array) -> Array:
        steps = guess[:2] * commanded_steps(taken(guess), windows.times - guess[3], guess[2])
        return (windows.sums(steps - windows.measured_steps) / _TYPICAL_ERROR).ravel()

    lower, upper = [-np.inf, -np.inf, NO_LAG, 0.0], [np.inf, np.inf, _LONGEST_LAG, _LONGEST_DELAY]
    start = [1.0, 1.0, 0.1, 0.05]
    if timeout:
        lower, upper = [*lower, _TIMEOUT_RANGE[0]], [*upper, _TIMEOUT_RANGE[1]]
        start.append(timeout)
    fit = least_squares(errors, start, bounds=(lower, upper), loss="soft_l1")
    return Fit(float(fit.cost), fit.x[:2], float(fit.x[2]), float(fit.x[3]), taken(fit.x))


def commanded_steps(commands: Array, times: Array, lag: float) -> Array:
    """The steps between `times` of a robot with gains of 1, exactly for held commands."""
    starts, inputs = commands[:, 0], commands[:, 1:]
    times = np.maximum(times, starts[0])
    holds = np.diff(starts)
    lagged = np.zeros_like(inputs)
    for index, decay in enumerate(np.exp(-holds / lag)):
        lagged[index + 1] = inputs[index] + decay * (lagged[index] - inputs[index])
    integral = np.cumsum(np.insert(inputs[:-1] * holds[:, None], 0, 0.0, axis=0), axis=0)
    last = np.searchsorted(starts, times, side="right") - 1
    since = (times - starts[last])[:, None]
    velocity = inputs[last] + np.exp(-since / lag) * (lagged[last] - inputs[last])
    # lag * dv/dt = u - v, so the integral of v is that of u less lag * v.
    return np.diff(integral[last] + since * inputs[last] - lag * velocity, axis=0)


def _with_timeouts(commands: Array, timeout: float) -> Array:
    silent = np.flatnonzero(np.diff(commands[:, 0], append=np.inf) > timeout)
    stops = np.zeros((len(silent), 3))
    stops[:, 0] = commands[silent, 0] + timeout
    return np.insert(commands, silent + 1, stops, axis=0)
