"""The collision gate, which every command passes on its way to the base.

It knows no plan, goal or packet: only the command, how the base is moving, and the lidar's echoes.
"""

import math
from typing import NamedTuple

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.geometry.margins import STOPPING_GAP, widening
from stmpc_ros.geometry.poses import seen_from
from stmpc_ros.models.differential_drive import DifferentialDrive
from stmpc_ros.robot.estimation.estimator import MotionEstimator
from stmpc_ros.robot.lidar.lidar import Lidar
from stmpc_ros.robot.safety.crossing import allowed_speed

_SHARES = (1.0, 0.75, 0.55, 0.4, 0.25, 0.12, 0.06)  # of a command; the first that is safe passes
_SLOWEST = 0.05  # m/s; a base may ignore less, so the gate stops it instead
_SHORTEST_PATH = 0.04  # m that even the slowest command is tested for
_SPACING = 0.04  # m between the points of a path, which then misses under 3 mm of a gap
_RANGE_NOISE = 0.005  # m by which the nearest echo of a wall wavers
_PLACED = 0.02  # m nearer than the gate allows: someone has put the robot or the obstacle there
_ROUNDING = 5e-4  # m, so that a path along the limit is not refused
_STAND = np.zeros(2)

Arcs = list[tuple[float, float]]  # the distance and the turn of each


class Verdict(NamedTuple):
    command: Array  # as it may go to the base: the same, slower, or zero
    refusal: str | None = None  # why it is zero
    pace: float = 1.0  # the share of the command that is left after giving way to walkers


class CollisionGate:
    """A command passes if the robot could obey it until the next one, and then brake in time."""

    def __init__(
        self, settings: Settings, robot: DifferentialDrive, estimator: MotionEstimator, lidar: Lidar
    ) -> None:
        self._robot, self._estimator, self._lidar = robot, estimator, lidar
        self._tick = 1 / settings.robot.command_rate
        # A robot that avoids obstacles must drive up to them, and turn away.
        self._lane = 0.0
        if not settings.navigation.avoids:
            self._lane = max(settings.safety.stop_distance - STOPPING_GAP, _SHORTEST_PATH)
        self._least_gap = -math.inf

    def filter(self, now: float, command: Array) -> Verdict:
        """To give way is no refusal, even where it leaves nothing of the command."""
        pace = self.pace(now, command)
        return self._short_of_echoes(now, pace * command)._replace(pace=pace)

    def pace(self, now: float, command: Array) -> float:
        speed, walkers = abs(float(command[0])), self._lidar.motion.walkers
        if not (speed and walkers):
            return 1.0
        allowed = allowed_speed(now, command, walkers, self._robot, self._estimator)
        if allowed >= speed:
            return 1.0
        return allowed / speed if allowed >= _SLOWEST else 0.0

    def _short_of_echoes(self, now: float, command: Array) -> Verdict:
        speed, turn_rate = command.tolist()
        if not (speed or turn_rate):
            return Verdict(command)
        side = "behind" if speed < 0 else "ahead"
        if speed and not self._lidar.sees(1 if speed > 0 else -1):
            return Verdict(_STAND, f"scan does not cover the way {side}")
        if not len(self._lidar.echoes.points):
            return Verdict(command)
        pose, pending = self._estimator.pending_arcs(now)
        echoes = seen_from(self._lidar.echoes.points, pose)
        gaps = np.abs(echoes) - self._robot.radius
        nearest = float(gaps.min())
        least_gap = self._gap_to_keep(nearest)
        # Few robots are round, so one with something inside its circle could swing into that.
        if turn_rate and nearest < -_RANGE_NOISE:
            if not speed:
                return Verdict(_STAND, "scan shows an obstacle too near to turn")
            command = np.array([speed, 0.0])

        def is_clear(arcs: Arcs, *, widens: bool = True) -> bool:
            return self._is_clear(arcs, echoes, gaps, least_gap, widens)

        if not (speed and self._lane) or is_clear(
            [(math.copysign(self._lane, speed), 0)], widens=False
        ):
            for share in _SHARES:
                if share < 1 and share * abs(speed) < _SLOWEST:
                    break
                braking = self._braking(share * command)
                if all(is_clear([*arcs.tolist(), *braking]) for arcs in pending):
                    return Verdict(share * command)
        return Verdict(_STAND, f"scan shows an obstacle {side}")

    def _gap_to_keep(self, nearest: float) -> float:
        """The stopping gap; or, for a robot that is nearer already, the most that it has had.

        So it can always leave, or slide past a noisy wall, but it can never creep closer.
        """
        is_placed = nearest < self._least_gap - _PLACED
        floor = max(nearest - _RANGE_NOISE, -math.inf if is_placed else self._least_gap)
        self._least_gap = min(floor, STOPPING_GAP)
        return min(self._least_gap, nearest)

    def _braking(self, command: Array) -> Arcs:
        """What follows the commands that the base has already been given."""
        robot, estimator, filtered = self._robot, self._estimator, self._lidar.filtered
        speed, turn_rate = (command * np.maximum(estimator.gains, 1.0)).tolist()
        real_speed, real_turn_rate = estimator.velocity
        arcs = []
        kept = abs(speed) if speed * real_speed > 0 else 0.0
        if (slowing := robot.braking_way(real_speed) - robot.braking_way(kept)) > _ROUNDING:
            arcs.append(_arc(slowing, real_speed, real_turn_rate))
        if speed:
            # Some drivers list their rays against the order of time, so an echo may be this old.
            reaction = self._tick + (float(filtered.ages.max()) if filtered else 0.0)
            way = max(abs(speed) * reaction + robot.braking_way(speed), _SHORTEST_PATH)
            arcs.append(_arc(way, speed, turn_rate))
        return arcs

    def _is_clear(
        self, arcs: Arcs, echoes: Array, gaps: Array, least_gap: float, widens: bool
    ) -> bool:
        """`echoes` are in the frame of the path's start, from which they have `gaps`."""
        length = sum(abs(distance) for distance, _ in arcs)
        near = echoes[gaps < least_gap + 2 * length]
        if not len(near):
            return True
        steps = []
        for distance, turn in arcs:
            count = int(max(abs(distance), self._robot.radius * abs(turn)) / _SPACING) + 1
            steps += [(distance / count, turn / count)] * count
        distances, turns = np.array(steps).T
        places = np.cumsum(distances * np.exp(1j * (np.cumsum(turns) - turns / 2)))
        room = np.abs(places[:, None] - near).min(axis=1) - self._robot.radius
        if widens:
            room -= widening(np.cumsum(np.abs(distances)), np.cumsum(np.abs(turns)))
        return bool(room.min() >= least_gap - _ROUNDING)


def _arc(way: float, speed: float, turn_rate: float) -> tuple[float, float]:
    """`way` metres along the circle that these rates describe, but at most half of it."""
    duration = min(way / abs(speed), math.pi / abs(turn_rate) if turn_rate else math.inf)
    return speed * duration, turn_rate * duration
