"""The base class of the two ways to drive: waiting for a blocked way, and parking."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.geometry.poses import relative
from stmpc_ros.models.differential_drive import DifferentialDrive
from stmpc_ros.protocol.messages import PlantState, Sketch
from stmpc_ros.protocol.plant import PlantProtocol
from stmpc_ros.protocol.reasons import Failure, read_reason
from stmpc_ros.robot.activity import Activity, Event, StateMachine
from stmpc_ros.robot.estimation.estimator import MotionEstimator
from stmpc_ros.robot.estimation.map_frame import MapFrame
from stmpc_ros.robot.lidar.free_space import FreeSpace
from stmpc_ros.robot.lidar.lidar import Lidar
from stmpc_ros.robot.motion.parking import TimedMoves, next_move
from stmpc_ros.robot.motion.waiting import Waiting

STAND = np.zeros(2)

_LONGEST_SHOVE = 1.0  # s; a parked robot that moves for longer is being driven by someone else


@dataclass(frozen=True)
class DriverParts:
    """The parts of the driver that a follower works with."""

    settings: Settings
    robot: DifferentialDrive
    protocol: PlantProtocol
    estimator: MotionEstimator
    lidar: Lidar
    frame: MapFrame
    state: StateMachine


class Follower(ABC):
    """It proposes commands, and the collision gate decides. Poses are in the odometry's frame."""

    def __init__(self, parts: DriverParts) -> None:
        self._settings, self._robot, self._protocol = parts.settings, parts.robot, parts.protocol
        self._estimator, self._lidar, self._frame = parts.estimator, parts.lidar, parts.frame
        self._state, self._problem = parts.state, parts.protocol.problem
        lower, upper = self._problem.input_box
        self._can_reverse, self._top = bool(lower[0] < -1e-9), (float(upper[0]), float(upper[1]))
        self.moves = TimedMoves(
            parts.estimator, parts.robot.wheel_separation / 2, self._problem.saturate
        )
        self.goal_moved_at: float | None = None
        self._rested_at = -math.inf
        self._sketched: FreeSpace | None = None  # the scan that the controller was last sent
        self._held_at: Array = np.zeros(3)  # where it last began to wait, in the map's frame
        self.restart()

    def restart(self) -> None:
        """A new trip begins, or an operator lets the old one go on."""
        self._may_reverse = self._can_reverse
        self._waiting = Waiting(self._settings.navigation.patience)

    def on_new_goal(self) -> None:  # noqa: B027
        """What held the robot on its old way may not be on the new one."""

    def step(self, now: float, last_command: Array) -> tuple[Array, PlantState | None]:
        """The command that it would like to give, and the report that is due."""
        state, pose, report = self._state, self._estimator.rest_pose(now), None
        self._waiting.on_pose(pose)
        self._follow_goal(now, pose)
        if state.activity is Activity.PARKED:
            self._stay(now, pose)
        if state.activity not in (Activity.TURNING, Activity.PARKED, Activity.STUCK):
            report = self._poll(now, pose, last_command)
            is_local = self._protocol.is_local(now)
            state.happen(now, Event.HANDED_OVER if is_local else Event.LEFT_TERMINAL_REGION)
        return self._command(now, pose), report

    def wait(self, now: float, reason: str, *, is_refused: bool) -> None:
        """Stands a while and then asks the controller again, until its patience is spent."""
        pose, patience = self._estimator.rest_pose(now), self._settings.navigation.patience
        is_blocked = is_refused and read_reason(reason).failure is Failure.BLOCKED
        seen, self._held_at = self._sketched if is_blocked else None, self._frame.to_map(pose)
        self._waiting.begin(now, pose, reason, is_refused=is_refused, seen=seen)
        if not self._waiting.is_spent:
            self._state.happen(now, Event.HELD)
        else:
            self._state.give_up(now, f"{reason}, still after {patience:g} s")

    def next_event(self, now: float) -> float:
        """When its command next switches, or a report is due."""
        if self._state.activity in (Activity.DRIVING, Activity.APPROACHING):
            return self._protocol.next_event(now)
        return self.moves.next_switch(now)

    def reason_to_wait(self, now: float) -> str | None:
        return self._waiting.reason(now)

    def sketch(self, report: PlantState) -> Sketch | None:
        """What the controller needs to know of the robot's surroundings."""
        return None

    @abstractmethod
    def on_refusal(self, now: float, command: Array, reason: str) -> Array:
        """The gate has refused the command. Returns another to try; zero means that it waits."""

    @abstractmethod
    def _follow_goal(self, now: float, pose: Array) -> None:
        """Leaves the parking if the goal has moved away."""

    @abstractmethod
    def _poll(self, now: float, pose: Array, last_command: Array) -> PlantState | None: ...

    @abstractmethod
    def _command(self, now: float, pose: Array) -> Array: ...

    @property
    def _goal(self) -> Array:
        return self._frame.to_odom(self._protocol.goal)

    def _park(self, now: float) -> Array:
        pose = self._estimator.measured
        assert pose is not None
        if (command := self.moves.command(now, pose)) is not None:
            return command
        # A rear that is blind only at some headings must not turn the robot to and fro.
        self._may_reverse &= self._lidar.sees(-1)
        tolerance = self._problem.goal_tolerance
        if move := next_move(relative(self._goal, pose), tolerance, self._may_reverse):
            return self.moves.begin(now, pose, *move)
        self._state.happen(now, Event.ARRIVED)
        return STAND

    def _stay(self, now: float, pose: Array) -> None:
        """A parked robot makes up for a shove, but does not fight whoever drives it away."""
        is_still = self._estimator.is_still
        is_off = not self._problem.is_at_goal(relative(pose, self._goal))
        if is_still or not is_off:
            self._rested_at = now
        if is_off and (is_still or self._settings.robot.hold_base):
            self._state.happen(now, Event.SHOVED)
        elif now - self._rested_at > _LONGEST_SHOVE:
            self._state.give_up(now, "something else has driven the robot off its goal")
