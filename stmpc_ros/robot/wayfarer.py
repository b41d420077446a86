"""What a driver does differently when it navigates: it looks along its path, and tells."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.sets import bounding_box
from stmpc_ros.navigation.failure import Failure
from stmpc_ros.plants.pose import PoseFrame
from stmpc_ros.protocol.messages import Cause, PlantState, Sketch
from stmpc_ros.protocol.plant import PlantProtocol
from stmpc_ros.robot.approach import Approach
from stmpc_ros.robot.lookout import FreeWay, free_way, sketched_ranges
from stmpc_ros.robot.map_frame import MapFrame
from stmpc_ros.robot.obstacles import ObstacleGuard
from stmpc_ros.robot.response import Response

_ASKS_AGAIN, _SETTLES = 2.0, 0.2  # s of standing after a refusal, and after a first stop
_GOT_AWAY = 0.5  # m
_LOOKS_AHEAD = 1.5  # s at top speed beyond the stop distance
_TRUSTED_FOR = 2.5  # s in which a tight path is taken for the best that there is
_LOOKS_EVERY = 0.25  # s, and at each scan
_LEAST_STOP, _WEAKEST_BRAKES = 0.04, 0.5  # m and m/s^2
_GRAIN = 0.01  # a TurtleBot3 cuts each command down to a multiple of this
_JUST_OVER = 1 + 1e-9  # or a float that is a hair short would lose a whole one


class Wayfarer:
    """Poses are in the odometry's frame."""

    def __init__(
        self,
        settings: Settings,
        protocol: PlantProtocol,
        guard: ObstacleGuard,
        frame: MapFrame,
        radius: float,
    ) -> None:
        self._protocol, self._guard, self._frame, self._radius = protocol, guard, frame, radius
        self.response, self.patience = Response(settings.robot), settings.navigation.patience
        self._model_gains = np.array([settings.robot.speed_gain, settings.robot.turn_gain])
        self._limit = protocol.problem.saturate
        self._top_speed = speed = float(bounding_box(protocol.problem.input_set)[1][0])
        self._usable = max(math.floor(speed / _GRAIN + 1e-6) * _GRAIN / speed, 0.5)
        braking = _LEAST_STOP + speed**2 / (2 * _WEAKEST_BRAKES)
        self._stop_way = max(settings.safety.stop_distance, braking)
        self._tick = 1 / settings.robot.command_rate
        self._free_way, self._reported_at = FreeWay(), -math.inf
        self._looked: tuple[float, object] = -math.inf, None  # when, and at which scan
        # When the last command was rounded, by how much, and what is owed from before.
        self._rounded: tuple[float, Array, Array] = -math.inf, np.zeros(2), np.zeros(2)
        self._blocked: tuple[float, Array, float] | None = None  # when last, where, how long
        self._approach: Approach | None = None
        self._wait = -math.inf, ""  # until when, and why

    def look_again(self) -> None:
        """The samples have changed."""
        self._looked = -math.inf, None

    def report(self, now: float, pose: Array) -> PlantState | None:
        """The report that is due, or an early one if the path is blocked a little way ahead."""
        protocol, in_map = self._protocol, self._frame.to_map(pose)
        if self._blocked and math.dist(self._blocked[1][:2], pose[:2]) > _GOT_AWAY:
            self._blocked = None
        if now - self._looked[0] >= _LOOKS_EVERY or self._looked[1] is not self._guard.sight:
            self._looked = now, self._guard.sight
            rows = [(*(self._model_gains * u * t), t) for u, t in protocol.samples_ahead(now)]
            reach = self._stop_way + self._top_speed * (_LOOKS_AHEAD + protocol.lead)
            self._free_way = self._way_along(pose, np.reshape(rows, (-1, 3)), reach)
        report = protocol.poll(now, in_map)
        is_new = now - self._reported_at < _TRUSTED_FOR + protocol.lead
        free = self._free_way.unreported if is_new else self._free_way.in_comfort
        if report is None and math.isfinite(free):
            report = protocol.report_early(now, in_map)
        if report:
            self._reported_at, self._approach = now, None
        if report and report.cause == Cause.STRAYED:
            # Beyond the stray limit nothing vouches for the path, so a lost answer means a stop.
            protocol.drop_samples(now, report.start_time)
            self.look_again()
        return report

    def sketch(self, report: PlantState) -> Sketch:
        guard, (speed_share, turn_share) = self._guard, self.response.shares.tolist()
        pose = (
            self._frame.to_map(np.array(guard.seen_from)).tolist() if guard.sight else report.state
        )
        return Sketch(
            report.id,
            report.stamp,
            tuple(pose),
            speed_share * self._usable,
            turn_share,
            guard.sees(-1),
            sketched_ranges(guard),
        )

    def command_for(self, now: float, sample: Array | None) -> Array:
        """What makes the base deliver the sample, by the gains measured so far."""
        if sample is None:
            return np.zeros(2)
        if sample[0] < 0 and not self._guard.sees(-1):
            return np.zeros(2)
        return self._in_hundredths(now, self._within_limits(sample / self.response.shares))

    def _within_limits(self, command: Array) -> Array:
        return np.where(command, self._limit(command), 0.0)

    def _in_hundredths(self, now: float, wanted: Array) -> Array:
        """Each makes up for the last one's rounding, so that their mean is what is wanted."""
        since, error, owed = self._rounded
        owed = np.clip(owed + error * min(now - since, self._tick) / self._tick, -_GRAIN, _GRAIN)
        command: Array = np.where(
            wanted, np.round((wanted + owed) / _GRAIN) * _GRAIN * _JUST_OVER, 0.0
        )
        command[0] = min(command[0], self._usable * self._top_speed * _JUST_OVER)
        if np.abs(self._limit(command) - command).max() > 1e-12:
            command[0] = math.trunc(wanted[0] / _GRAIN + 1e-6) * _GRAIN * _JUST_OVER
            command = self._within_limits(command)
        self._rounded = now, wanted - command, owed
        return command

    def approach(self, now: float, pose: Array, goal: Array) -> Array | None:
        """The command after a hand-over, until it is time for timed moves."""
        if self._approach is None:
            self._approach = Approach(now, self._top_speed, self._protocol.problem.goal_tolerance)
        is_tight = math.isfinite(self._way_ahead(pose, 1.0, goal).in_comfort)
        command = self._approach.command(now, PoseFrame().error(goal, pose), is_tight=is_tight)
        return None if command is None else self._within_limits(command)

    def must_stop(self, pose: Array, speed: float, goal: Array | None) -> bool:
        """On its samples, or on its straight way to the `goal`."""
        if goal is None:
            return self._free_way.at_all < self._stop_way
        return math.isfinite(self._way_ahead(pose, speed, goal).at_all)

    def wait(self, now: float, pose: Array, reason: str, *, is_refused: bool) -> bool:
        """Stands a while, and then asks again. False once it has done so for too long."""
        last, place, waited = self._blocked or (now, pose, 0.0)
        waited += min(now - last, 2 * _ASKS_AGAIN)  # a longer gap had another cause
        pause = _ASKS_AGAIN if is_refused else min(_SETTLES + waited / 4, _ASKS_AGAIN)
        self._blocked, self._wait = (now, place, waited), (now + pause, reason)
        self._free_way = FreeWay()
        return waited < self.patience

    def stop_waiting(self) -> None:
        self._blocked, self._wait = None, (-math.inf, "")

    def reason_to_wait(self, now: float) -> str | None:
        return self._wait[1] if now < self._wait[0] else None

    def _way_ahead(self, pose: Array, speed: float, goal: Array) -> FreeWay:
        way = math.copysign(math.dist(pose[:2], goal[:2]), speed)
        return self._way_along(pose, np.array([[way, 0, 1]]), self._stop_way)

    def _way_along(self, pose: Array, moves: Array, reach: float) -> FreeWay:
        return free_way(self._guard.echoes.points, pose, moves, self._radius, reach)


def blocked_by_scan(speed: float) -> str:
    return Failure.BLOCKED.because(f"scan shows an obstacle {'ahead' if speed > 0 else 'behind'}")
