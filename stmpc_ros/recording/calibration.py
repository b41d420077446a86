"""Fits a wheeled robot's gains, lag and disturbance bound to a bag of `cmd_vel` and `odom`.

The model is a unicycle whose speed and turn rate follow gain times command with a first-order lag.
Only the pose is used: a TurtleBot3's reported turn rate spikes when its yaw crosses pi.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import PARAMETERS
from stmpc_ros.config.settings import SCENARIOS, parameter_file_text
from stmpc_ros.errors import InputError
from stmpc_ros.recording.motion_log import read_motion
from stmpc_ros.recording.values import printable

_ROBOTS = [name for name in SCENARIOS if name.startswith("turtlebot")]
_WINDOW = 1.0  # s: long enough for the odometry's noise to average out
_PERCENTILE = 95
_LONGEST_GAP = 0.5  # s between poses
_LONGEST_STEP = 0.5  # m between poses; more is a reset of the odometry
_LEAST_MOTION = np.array([0.5, 1.0])  # m and rad in the whole bag
_STANDING = 0.005  # m or rad in a window
_TYPICAL_ERROR = np.array([0.01, 0.03])  # m and rad in a window; larger errors count linearly
_LAG_RANGE = (1e-4, 2.0)  # s
_COMMAND_TIMEOUT = 0.5  # s, on the bases that have one


@dataclass(frozen=True)
class Calibration:
    speed_gain: float
    turn_gain: float
    lag: float
    disturbance_bound: float
    command_topic: str
    odom_topic: str
    distance: float  # m driven
    rotation: float  # rad turned
    median_residual: float
    ideal_bound: float  # the disturbance bound with gains of 1 and no lag

    def parameter_file(self, model: str = "turtlebot3_burger") -> str:
        if model not in _ROBOTS:
            raise InputError(f"the model must be one of {', '.join(_ROBOTS)}, not {model!r}")
        comments = [
            f"Fitted to {self.command_topic} and {self.odom_topic}: "
            f"{self.distance:.1f} m driven, {self.rotation:.1f} rad turned.",
            f"Residual of d(x, y, yaw)/dt over {_WINDOW:g} s: median {self.median_residual:.3f}, "
            f"{_PERCENTILE}th percentile {self.disturbance_bound:.3f} (the bound below).",
            f"With gains of 1 and no lag the bound would be {self.ideal_bound:.3f}.",
        ]
        values = {
            "plant.model": model,
            "robot.speed_gain": round(self.speed_gain, 3),
            "robot.turn_gain": round(self.turn_gain, 3),
            "robot.lag": round(self.lag, 3),
            "disturbance.bound": round(self.disturbance_bound, 4),
        }
        return "".join(f"# {printable(line)}\n" for line in comments) + parameter_file_text(values)


def calibrate(path: str | Path) -> Calibration:
    log = read_motion(path)
    if not len(log.commands) or not len(log.poses):
        raise InputError(f"{path} has no finite message on cmd_vel, or none on odom")
    windows = _Windows(log.poses[log.poses[:, 0] >= log.commands[0, 0]])
    _require_motion(path, windows.total(windows.measured_steps))
    # Nothing in a bag says whether the base keeps its last command or drops it, so try both.
    fits = [(*_fit(windows, c), c) for c in (log.commands, _with_timeouts(log.commands))]
    _, gains, lag, commands = min(fits, key=lambda fit: fit[0])

    ideal = _commanded_steps(commands, windows.times, _LAG_RANGE[0])
    _require_motion(path, windows.total(ideal))
    moving = (windows.sums(np.abs(ideal) + np.abs(windows.measured_steps)) > _STANDING).any(axis=1)
    residuals = windows.residuals(gains * _commanded_steps(commands, windows.times, lag))[moving]
    distance, rotation = windows.total(windows.measured_steps)
    return Calibration(
        speed_gain=_checked_gain("robot.speed_gain", gains[0]),
        turn_gain=_checked_gain("robot.turn_gain", gains[1]),
        lag=lag,
        disturbance_bound=float(np.percentile(residuals, _PERCENTILE)),
        command_topic=log.command_topic,
        odom_topic=log.odom_topic,
        distance=float(distance),
        rotation=float(rotation),
        median_residual=float(np.median(residuals)),
        ideal_bound=float(np.percentile(windows.residuals(ideal)[moving], _PERCENTILE)),
    )


class _Windows:
    """Overlapping stretches of unbroken odometry, one from each pose on.

    A step is the forward distance and the rotation from one pose to the next.
    """

    def __init__(self, poses: Array) -> None:
        self.times = poses[:, 0]
        changes = np.diff(poses, axis=0)
        whole = (changes[:, 0] <= _LONGEST_GAP) & (np.hypot(*changes[:, 1:3].T) <= _LONGEST_STEP)
        self._changes = changes[:, 1:] * whole[:, None]
        yaw = poses[:-1, 3] + changes[:, 3] / 2
        self._headings = np.column_stack([np.cos(yaw), np.sin(yaw)])
        forward = (self._changes[:, :2] * self._headings).sum(axis=1)
        self.measured_steps = np.column_stack([forward, self._changes[:, 2]])

        ends = np.searchsorted(self.times, self.times + _WINDOW)
        starts = np.flatnonzero(ends < len(poses))
        breaks = np.concatenate([[0], np.cumsum(~whole)])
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
        modelled = np.column_stack([steps[:, :1] * self._headings, steps[:, 1]])
        errors = np.linalg.norm(self.sums(self._changes - modelled), axis=1)
        return errors / (self.times[self._ends] - self.times[self._starts])


def _fit(windows: _Windows, commands: Array) -> tuple[float, Array, float]:
    """The remaining misfit, the two gains and the lag."""

    def errors(guess: Array) -> Array:
        steps = guess[:2] * _commanded_steps(commands, windows.times, guess[2])
        return (windows.sums(steps - windows.measured_steps) / _TYPICAL_ERROR).ravel()

    lower, upper = [-np.inf, -np.inf, _LAG_RANGE[0]], [np.inf, np.inf, _LAG_RANGE[1]]
    fit = least_squares(errors, [1.0, 1.0, 0.1], bounds=(lower, upper), loss="soft_l1")
    return float(fit.cost), fit.x[:2], float(fit.x[2])


def _commanded_steps(commands: Array, times: Array, lag: float) -> Array:
    """The steps between `times` of a robot with gains of 1, exactly for held commands."""
    starts, inputs = commands[:, 0], commands[:, 1:]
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


def _with_timeouts(commands: Array) -> Array:
    silent = np.flatnonzero(np.diff(commands[:, 0], append=np.inf) > _COMMAND_TIMEOUT)
    stops = np.zeros((len(silent), 3))
    stops[:, 0] = commands[silent, 0] + _COMMAND_TIMEOUT
    return np.insert(commands, silent + 1, stops, axis=0)


def _require_motion(path: str | Path, motion: Array) -> None:
    if (motion < _LEAST_MOTION).any():
        raise InputError(
            f"too little motion in {path}: {motion[0]:.2f} m and {motion[1]:.2f} rad under "
            f"command; drive at least {_LEAST_MOTION[0]:g} m and turn {_LEAST_MOTION[1]:g} rad, "
            "with several starts and stops"
        )


def _checked_gain(key: str, gain: float) -> float:
    try:
        PARAMETERS[key].kind.parse(round(gain, 3))
    except InputError as error:
        raise InputError(f"the odometry does not follow the commands: {key} {error}") from error
    return float(gain)
