"""Follows the packets of a route round obstacles, and tells the controller what the lidar sees."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.poses import compose, exceeds, motion, relative, seen_from
from stmpc_ros.navigation.maps.sketch import draw
from stmpc_ros.protocol.messages import Cause, PlantState, Sketch
from stmpc_ros.protocol.reasons import Failure
from stmpc_ros.robot.activity import NEAR_THE_GOAL, Activity, Event
from stmpc_ros.robot.estimation.map_frame import JUMP
from stmpc_ros.robot.motion.approach import Approach
from stmpc_ros.robot.motion.follower import STAND, DriverParts, Follower
from stmpc_ros.robot.motion.path_check import FreeWay, enters_wall, free_way
from stmpc_ros.robot.motion.rounding import Rounding

_LOOKS_AHEAD = 1.5  # s at top speed beyond the stop distance
_TRUSTED_FOR = 2.5  # s in which a tight path is taken for the best that there is
_LOOKS_EVERY = 0.25  # s, and at each scan; in between little changes
_TOO_FAST = 1.3  # speed steps; a new packet begins slowly, and cannot take over from more


class RouteFollower(Follower):
    """A tenth too little of a turn misses a door, so it divides samples by the base's gains."""

    def __init__(self, parts: DriverParts) -> None:
        super().__init__(parts)
        robot, settings = parts.robot, parts.settings
        self._model_gains = np.array([settings.robot.speed_gain, settings.robot.turn_gain])
        tick = 1 / settings.robot.command_rate
        self._rounding = Rounding(self._top[0], tick, self._problem.saturate)
        self._slow_speed = min(self._top[0], robot.speed_step)
        self._stop_way = max(settings.safety.stop_distance, robot.braking_way(self._slow_speed))
        self._free_way, self._enters_wall = FreeWay(), False
        self._looked: tuple[float, object, object] = -math.inf, None, None  # when, and at what
        self._reported_at, self._reported_goal = -math.inf, self._protocol.goal
        self._approach: Approach | None = None
        self._is_slowing = False

    def next_event(self, now: float) -> float:
        return math.inf if self._is_slowing else super().next_event(now)

    def on_refusal(self, now: float, command: Array, reason: str) -> Array:
        self.wait(now, Failure.BLOCKED.because(reason), is_refused=False)
        return STAND

    def reason_to_wait(self, now: float) -> str | None:
        if self._lidar.free_space and self._waiting.reason(now):
            self._waiting.look(now, self._lidar.free_space)
            pose = self._frame.to_map(self._estimator.rest_pose(now))
            is_elsewhere = exceeds(motion(self._held_at, pose), JUMP)
            if is_elsewhere or self._has_goal_moved():
                self._waiting.hurry()
        return super().reason_to_wait(now)

    def sketch(self, report: PlantState) -> Sketch:
        """The last scan from where the lidar was, without speckle and with the hidden echoes."""
        speed_share, turn_share = self._estimator.shares.tolist()
        shares, lidar = (speed_share * self._rounding.usable, turn_share), self._lidar
        self._sketched = lidar.free_space
        if (sweep := lidar.sweep) is None:
            return Sketch(report.id, report.stamp, report.state, *shares)
        pose = compose(sweep.pose, np.array([sweep.offset.real, sweep.offset.imag, 0.0]))
        believed = seen_from(lidar.echoes.points, pose)
        is_doubtful = ~sweep.filtered.is_wide & (sweep.ranges < lidar.echoes.reach)
        ranges = draw(
            np.append(sweep.bearings, np.angle(believed)),
            np.append(np.where(is_doubtful, np.nan, sweep.ranges), np.abs(believed)),
        )
        in_map = self._frame.to_map(self._estimator.from_local(pose))
        return Sketch(
            report.id, report.stamp, tuple(in_map.tolist()), *shares, lidar.sees(-1), ranges
        )

    def _follow_goal(self, now: float, pose: Array) -> None:
        """The controller has tested the way to the goal that it was told, and to no other."""
        if self._state.activity in NEAR_THE_GOAL and self._has_goal_moved():
            self._state.happen(now, Event.WAY_CHANGED)

    def _has_goal_moved(self) -> bool:
        if self.goal_moved_at is None:
            return False
        return not self._problem.is_at_goal(relative(self._reported_goal, self._protocol.goal))

    def _poll(self, now: float, pose: Array, last_command: Array) -> PlantState | None:
        """The report that is due, or an early one if the path is blocked a little way ahead."""
        protocol, in_map = self._protocol, self._frame.to_map(pose)
        speed = abs(self._estimator.velocity[0]) / self._robot.speed_step
        self._is_slowing &= speed > 1 / _TOO_FAST
        if self._is_slowing:
            return None
        self._look_along_samples(now, pose)
        report = protocol.poll(now, in_map)
        is_new = now - self._reported_at < _TRUSTED_FOR + protocol.lead
        free = self._free_way.unreported if is_new else self._free_way.in_comfort
        if report is None and math.isfinite(free):
            report = protocol.report_early(now, in_map)
        if report is None:
            return None
        if speed > _TOO_FAST and report.cause in (Cause.START, Cause.STRAYED):
            protocol.withdraw(report)
            self._is_slowing = True
            return None
        self._reported_at, self._reported_goal, self._approach = now, np.array(report.goal), None
        if report.cause == Cause.STRAYED:
            # Beyond the stray limit nothing vouches for the path, so a lost answer means a stop.
            protocol.drop_samples(now, report.start_time)
        return report

    def _look_along_samples(self, now: float, pose: Array) -> None:
        samples = self._protocol.samples_ahead(now)
        looked_at, sweep, last = self._looked
        last_sample = samples[-1][0] if samples else None
        if now - looked_at < _LOOKS_EVERY and sweep is self._lidar.sweep and last is last_sample:
            return
        self._looked = now, self._lidar.sweep, last_sample
        moves = np.reshape([(*(self._model_gains * u * t), t) for u, t in samples], (-1, 3))
        braking = self._robot.braking_way(self._top[0]) - self._robot.braking_way(self._slow_speed)
        reach = self._stop_way + braking
        walls, in_map = self._frame.walls, self._frame.to_map(pose)
        self._enters_wall = bool(
            walls and enters_wall(walls, in_map, moves, self._robot.radius, reach)
        )
        reach += self._top[0] * (_LOOKS_AHEAD + self._protocol.lead)
        self._free_way = self._way_along(pose, moves, reach)

    def _command(self, now: float, pose: Array) -> Array:
        state = self._state
        if state.activity is Activity.DRIVING:
            return self._sample(now)
        if state.activity is Activity.APPROACHING:
            if (command := self._approach_goal(now, pose)) is not None:
                return command
            state.happen(now, Event.LAW_SPENT)
        return self._park(now) if state.activity is Activity.PARKING else STAND

    def _sample(self, now: float) -> Array:
        """The command that makes the base deliver the sample, unless its path leads nowhere."""
        sample = self._protocol.command(now)
        if not isinstance(sample, np.ndarray):
            return STAND
        self._waiting.on_samples()
        if sample[0] and self._enters_wall:
            return self.on_refusal(now, sample, "the path enters an obstacle on the robot's map")
        if sample[0] and self._free_way.at_all < self._stop_way:
            side = "ahead" if sample[0] > 0 else "behind"
            return self.on_refusal(now, sample, f"scan shows an obstacle {side}")
        return self._rounding.rounded(now, sample / self._estimator.shares)

    def _approach_goal(self, now: float, pose: Array) -> Array | None:
        """The command after a hand-over, until it is time for timed moves."""
        goal = relative(self._goal, pose)
        way = math.hypot(*goal[:2])
        if self._approach is None:
            top = self._slow_speed, self._top[1]
            self._approach = Approach(now, way, top, self._problem.goal_tolerance)
        free = self._way_along(pose, np.array([[way, 0, 1]]), self._stop_way)
        command = self._approach.command(now, goal, is_tight=math.isfinite(free.in_comfort))
        return None if command is None else self._rounding.within_limits(command)

    def _way_along(self, pose: Array, moves: Array, reach: float) -> FreeWay:
        """A plan round a walker would come too late, so the gate alone heeds those."""
        echoes = self._lidar.motion.standing(self._lidar.echoes.points)
        return free_way(echoes, self._estimator.to_local(pose), moves, self._robot.radius, reach)
