"""Finds a wheeled robot's gains, lag and disturbance bound in a bag, or says why it cannot."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stmpc_ros.analysis.calibration.motion_fit import (
    LONGEST_GAP,
    NO_LAG,
    STANDING,
    WINDOW,
    Fit,
    Mask,
    Windows,
    commanded_steps,
    fit_model,
    saturates,
)
from stmpc_ros.analysis.calibration.motion_log import MotionLog, read_motion
from stmpc_ros.arrays import Array
from stmpc_ros.bags.values import count, printable
from stmpc_ros.config.schema import PARAMETERS, ROBOT_MODELS
from stmpc_ros.config.settings import load_settings, parameter_file_text
from stmpc_ros.errors import InputError

_PERCENTILE = 95  # of the residuals, so that a rare bump does not set the bound
_LEAST_MOTION = np.array([0.5, 1.0])  # m and rad in the whole bag
_LEAST_EXPLAINED = 0.85  # of the squared motion under command
_MOST_LEFT_OUT = 0.5  # of the commanded motion
# A command is absurd beyond every TurtleBot's limits and beyond a multiple of what this one did.
_FASTEST, _ABSURD_FACTOR = np.array([0.5, 3.0]), 5
_OVER_RATED = 1.1  # times the top speed; a smaller excess changes the gain too little to warn of
_UNITS = ("m/s", "rad/s")
_MOST_NAMED = 5  # stretches in a note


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
    notes: tuple[str, ...] = ()  # what was chosen, and what was left out
    brisk_command: tuple[float, float] = (0.0, 0.0)  # the 90th percentile of its size

    def notes_for(self, model: str) -> list[str]:
        if model not in ROBOT_MODELS:
            raise InputError(f"the model must be one of {', '.join(ROBOT_MODELS)}, not {model!r}")
        robot = load_settings(model).robot
        rated = (robot.max_speed or np.inf, robot.max_turn_rate or np.inf)
        return [*self.notes] + [
            f"commands of {asked:.3g} {unit} exceed the {limit:g} of a {model}. "
            "If the robot could not follow them, the gain is too low"
            for asked, limit, unit in zip(self.brisk_command, rated, _UNITS, strict=True)
            if asked > _OVER_RATED * limit
        ]

    def parameter_file(self, model: str = "turtlebot3_burger") -> str:
        comments = [
            f"Fitted to {self.command_topic} and {self.odom_topic}: "
            f"{self.distance:.1f} m driven, {self.rotation:.1f} rad turned.",
            f"Residual of d(x, y, yaw)/dt over {WINDOW:g} s: median {self.median_residual:.3f}, "
            f"{_PERCENTILE}th percentile {self.disturbance_bound:.3f} (the bound below).",
            f"With gains of 1 and no lag the bound would be {self.ideal_bound:.3f}.",
            *(f"Note: {note}." for note in self.notes_for(model)),
        ]
        values = {
            "plant.model": model,
            "robot.speed_gain": round(self.speed_gain, 3),
            "robot.turn_gain": round(self.turn_gain, 3),
            "robot.lag": round(self.lag, 3),
            "disturbance.bound": round(self.disturbance_bound, 4),
        }
        return "".join(f"# {printable(line)}\n" for line in comments) + parameter_file_text(values)


def calibrate(
    path: str | Path, *, cmd_vel: str | None = None, odom: str | None = None
) -> Calibration:
    """`cmd_vel` and `odom` name the topics; by default they are found by their types."""
    log = read_motion(path, cmd_vel, odom)
    notes = list(log.notes)
    try:
        return _calibrate(path, log, notes)
    except InputError as error:  # what was left out is often the cause
        raise InputError(printable("; ".join([str(error), *notes]))) from error


def _calibrate(path: str | Path, log: MotionLog, notes: list[str]) -> Calibration:
    poses = log.poses[log.poses[:, 0] >= log.commands[0, 0]]
    windows = Windows(poses)
    commands = _plausible(log, windows, notes)
    _check_odometry(path, log, windows, commands, notes)
    ideal = commanded_steps(commands, windows.times, NO_LAG)
    _require_motion(path, windows.total(windows.measured_steps), windows.total(ideal))

    fit, commanded = fit_model(windows, commands), windows.total(ideal)
    if (foreign := windows.foreign(fit.steps(windows.times))).any():
        stretches = _stretches(windows.times, foreign)
        notes.append(f"motion that the commands do not explain was left out: {stretches}")
        windows = Windows(poses, foreign)
        if (windows.total(ideal) < (1 - _MOST_LEFT_OUT) * commanded).any():
            raise InputError("the odometry does not follow the commands for most of the motion")
        _require_motion(path, windows.total(ideal))
        fit = fit_model(windows, commands)

    ideal = commanded_steps(fit.commands, windows.times, NO_LAG)
    _require_motion(path, windows.total(ideal))
    _require_unsaturated(windows, fit)
    _require_explained(windows, fit, ideal)
    fit = fit.without_delay()
    moving = (windows.sums(np.abs(ideal) + np.abs(windows.measured_steps)) > STANDING).any(axis=1)
    residuals = windows.residuals(fit.steps(windows.times))[moving]
    distance, rotation = windows.total(windows.measured_steps)
    speed, turn = np.percentile(np.abs(windows.sums(ideal))[moving], 90, axis=0) / WINDOW
    return Calibration(
        speed_gain=_checked_gain("robot.speed_gain", fit.gains[0]),
        turn_gain=_checked_gain("robot.turn_gain", fit.gains[1]),
        lag=fit.lag,
        disturbance_bound=float(np.percentile(residuals, _PERCENTILE)),
        command_topic=log.command_topic,
        odom_topic=log.odom_topic,
        distance=float(distance),
        rotation=float(rotation),
        median_residual=float(np.median(residuals)),
        ideal_bound=float(np.percentile(windows.residuals(ideal)[moving], _PERCENTILE)),
        notes=tuple(notes),
        brisk_command=(float(speed), float(turn)),
    )


def _plausible(log: MotionLog, windows: Windows, notes: list[str]) -> Array:
    """The commands, with the one before in the place of each that the robot cannot have obeyed."""
    rates = np.abs(windows.sums(windows.measured_steps)) / WINDOW
    if not len(rates):
        rates = _FASTEST[None]
    limits = np.maximum(_FASTEST, _ABSURD_FACTOR * np.percentile(rates, 99, axis=0))
    sizes = np.abs(log.commands[:, 1:])
    absurd = (sizes > limits).any(axis=1)
    if absurd.any():
        largest = zip(sizes.max(axis=0), limits, _UNITS, strict=True)
        named = " and ".join(f"{size:.4g} {unit}" for size, limit, unit in largest if size > limit)
        notes.append(f"ignored {absurd.sum()} of {len(absurd)} commands, of up to {named}")
    source = np.maximum.accumulate(np.where(absurd, 0, np.arange(1, len(absurd) + 1)))
    inputs = np.vstack([np.zeros(2), log.commands[:, 1:]])
    return np.column_stack([log.commands[:, 0], inputs[source]])


def _check_odometry(
    path: str | Path, log: MotionLog, windows: Windows, commands: Array, notes: list[str]
) -> None:
    """Notes its jumps and gaps. Raises InputError if the gaps hide the motion."""
    if windows.jumps.any():
        jumps, first = count(windows.jumps.sum(), "jump"), windows.times[windows.jumps.argmax()]
        notes.append(f"{log.odom_topic} has {jumps}, the first at {first:.1f} s")
    for side, missing in [
        ("begins {:.1f} s after", log.poses[0, 0] - commands[0, 0]),
        ("ends {:.1f} s before", commands[-1, 0] - log.poses[-1, 0]),
    ]:
        if missing > 2 * WINDOW:
            notes.append(f"{log.odom_topic} {side.format(missing)} the commands")
    if not windows.gaps.any():
        return
    starts, lengths = windows.times[:-1][windows.gaps], np.diff(windows.times)[windows.gaps]
    gaps = (
        f"{log.odom_topic} has {count(len(lengths), 'gap')} of up to {lengths.max():.1f} s, "
        f"at {_some([f'{start:.1f}' for start in starts])} s"
    )
    commanded = np.abs(commanded_steps(commands, windows.times, NO_LAG))
    seen = np.minimum(windows.total(windows.measured_steps), windows.total(commanded))
    hidden = commanded[windows.gaps].sum(axis=0)
    if (seen < _LEAST_MOTION).any() and (seen + hidden >= _LEAST_MOTION).all():
        raise InputError(
            f"in {path}, {gaps}, which leave only {seen[0]:.2f} m and {seen[1]:.2f} rad to fit. "
            f"The fit needs a pose every {LONGEST_GAP:g} s: record on the robot itself"
        )
    notes.append(gaps)


def _stretches(times: Array, steps: Mask) -> str:
    edges = times[np.flatnonzero(np.diff(steps, prepend=False, append=False))].reshape(-1, 2)
    return _some([f"{start:.1f} to {end:.1f} s" for start, end in edges])


def _some(items: list[str]) -> str:
    return ", ".join(items[:_MOST_NAMED] + ["..."] * (len(items) > _MOST_NAMED))


def _require_motion(path: str | Path, *motions: Array) -> None:
    motion = np.min(motions, axis=0)
    if (motion < _LEAST_MOTION).any():
        raise InputError(
            f"too little motion in {path}: {motion[0]:.2f} m and {motion[1]:.2f} rad under "
            f"command; drive at least {_LEAST_MOTION[0]:g} m and turn {_LEAST_MOTION[1]:g} rad, "
            "with several starts and stops"
        )


def _require_unsaturated(windows: Windows, fit: Fit) -> None:
    if not (axes := np.flatnonzero(saturates(windows, fit))).size:
        return
    top = np.percentile(np.abs(windows.sums(windows.measured_steps)), 99, axis=0) / WINDOW
    named = " and ".join(f"{top[axis]:.2f} {_UNITS[axis]}" for axis in axes)
    raise InputError(
        f"the robot stayed at about {named} when it was told to go faster, which hides its "
        "gain. Record again, with commands below that"
    )


def _require_explained(windows: Windows, fit: Fit, ideal: Array) -> None:
    measured = windows.sums(windows.measured_steps)
    errors = measured - windows.sums(fit.steps(windows.times))
    commanded = windows.sums(np.abs(ideal)) > STANDING
    missed, whole = ((values**2 * commanded).sum(axis=0) for values in (errors, measured))
    shares = 1 - missed / np.maximum(whole, STANDING**2)
    for name, share in zip(("driving", "turning"), shares, strict=True):
        if share < _LEAST_EXPLAINED:
            raise InputError(
                f"the odometry does not follow the commands: the best fit explains only "
                f"{max(share, 0):.0%} of the {name}. Record again, with the robot untouched, one "
                "source of commands, and speeds well above its dead band"
            )


def _checked_gain(key: str, gain: float) -> float:
    try:
        PARAMETERS[key].kind.parse(round(gain, 3))
    except InputError as error:
        raise InputError(f"the odometry does not follow the commands: {key} {error}") from error
    return float(gain)
