"""Limits the robot's speed so that it could stop short of wherever a walker may come to stand."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.margins import STOPPING_GAP
from stmpc_ros.geometry.poses import seen_from
from stmpc_ros.models.differential_drive import DifferentialDrive
from stmpc_ros.robot.estimation.estimator import MotionEstimator
from stmpc_ros.robot.lidar.walkers import Walker

_SETTLING = 1.0  # s after braking, so that the robot is at rest before the walker is there
_GENTLE = 0.5  # of the robot's deceleration; the rest is kept for a wrong guess
_LAST_STEP = 0.1  # s of a walker's motion: the mean age of an echo
_VEERING = 0.1  # m that a walker may be off its line, for each metre that it walks
_WALK = 1.5  # m/s, taken for a walker whose velocity is not yet known
_WARY = 0.5  # of the top speed while such a walker is near; a full stop gains little more
_BEHIND = 0.75 * math.pi  # rad from the way of travel; stopping would not help one who follows
_OUTLINE, _INSTANTS, _PLACES = 5, 24, 12  # points of a walker, of its way, and of the robot's way


def allowed_speed(
    now: float,
    command: Array,
    walkers: list[Walker],
    robot: DifferentialDrive,
    estimator: MotionEstimator,
) -> float:
    """Along the command's arc. It is infinite if nobody is about to cross that."""
    speed, turn_rate = command.tolist()
    pose, sense = estimator.to_local(estimator.rest_pose(now)), math.copysign(1, speed)
    foresight = robot.max_speed / robot.deceleration + estimator.lateness + _SETTLING
    length = robot.braking_way(speed) / _GENTLE
    ways = np.linspace(0, min(length, math.pi * abs(speed / (turn_rate or 1e-9))), _PLACES)
    turns = ways * turn_rate / abs(speed)
    places = ways * np.sinc(turns / math.tau) * np.exp(0.5j * turns)
    free = math.inf
    for walker in walkers:
        if abs(np.angle(sense * seen_from(np.array(walker.place_at(now)), pose))) > _BEHIND:
            continue
        if walker.is_new:
            if np.abs(seen_from(walker.echoes, pose)).min() < robot.radius + _WALK * _SETTLING:
                free = min(free, robot.braking_way(_WARY * robot.max_speed) / _GENTLE)
            continue
        times = np.linspace(0, now - walker.seen_at + foresight, _INSTANTS)[:, None]
        outline = walker.echoes[np.linspace(0, len(walker.echoes) - 1, _OUTLINE).astype(int)]
        stops = sense * seen_from(outline + walker.velocity * times, pose)
        margins = STOPPING_GAP + abs(walker.velocity) * (_LAST_STEP + _VEERING * times)
        is_near = np.abs(stops - places[:, None, None]) < robot.radius + margins
        is_met = (is_near & (stops.real > 0)).any(axis=(1, 2))
        if is_met.any():
            free = min(free, float(ways[max(is_met.argmax() - 1, 0)]))
    return math.sqrt(2 * _GENTLE * robot.deceleration * free)
