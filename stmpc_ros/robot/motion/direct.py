"""Drives straight to the goal, on the controller's samples and then on the local law."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.poses import relative
from stmpc_ros.protocol.messages import PlantState
from stmpc_ros.robot.activity import Activity, Event
from stmpc_ros.robot.motion.follower import STAND, DriverParts, Follower
from stmpc_ros.robot.motion.parking import TURN
from stmpc_ros.robot.safety.gate import CollisionGate

_CREEP, _SPIN = 0.02, 0.2  # m/s and rad/s: slower and faster than these is a turn on the spot
_FACING = 0.2  # rad; the next plan steers out a smaller error
_LONGEST_APPROACH, _SLOWEST_APPROACH = 4.0, 0.06  # s and m/s; past either, the local law is spent
_FOLLOWING = 1.5  # s since the goal last moved, in which it may move again
_CLEAR_FOR = 0.5  # s: one scan that misses the obstacle does not restart the robot


class DirectFollower(Follower):
    """It knows no way round an obstacle, so it waits in silence until that is gone."""

    def __init__(self, parts: DriverParts, gate: CollisionGate) -> None:
        super().__init__(parts)
        self._gate = gate
        self._refused: tuple[Array, str, float] | None = None  # the command, why, and when last

    def on_new_goal(self) -> None:
        self._refused = None

    def on_refusal(self, now: float, command: Array, reason: str) -> Array:
        speed, turn_rate = command.tolist()
        bearing = self._bearing(now, 1 if speed > 0 else -1)
        turns_to_goal = bearing * turn_rate > 0 and abs(bearing) > _FACING
        if speed and abs(turn_rate) > _SPIN and (abs(speed) < _CREEP or turns_to_goal):
            # Without this, a robot that cannot reverse would never get away from a wall.
            return np.array([0.0, turn_rate])
        self._refused = command, reason, now
        return STAND

    def reason_to_wait(self, now: float) -> str | None:
        if self._refused is None:
            return super().reason_to_wait(now)
        command, reason, refused_at = self._refused
        if self._gate.filter(now, command).refusal:
            refused_at = now
        self._refused = (command, reason, refused_at) if now - refused_at < _CLEAR_FOR else None
        return reason if self._refused else None

    def _is_following(self, now: float) -> bool:
        return self.goal_moved_at is not None and now - self.goal_moved_at < _FOLLOWING

    def _follow_goal(self, now: float, pose: Array) -> None:
        is_near = self._problem.is_at_goal(relative(pose, self._goal), 2.0)
        if self._is_following(now) and not is_near:
            self._state.happen(now, Event.GOAL_MOVED)

    def _poll(self, now: float, pose: Array, last_command: Array) -> PlantState | None:
        # Only the local law's command may be kept up: a packet's sample would be expired.
        is_own = self._is_following(now) and self._state.activity is Activity.APPROACHING
        return self._protocol.poll(now, self._frame.to_map(pose), last_command if is_own else None)

    def _command(self, now: float, pose: Array) -> Array:
        state, error = self._state, relative(pose, self._goal)
        if state.activity in (Activity.DRIVING, Activity.APPROACHING):
            command = self._protocol.input(now, error)
            # Along a reference there is no goal to turn to, so the gate stops the robot instead.
            is_blind = command[0] < 0 and not (self._lidar.sees(-1) or self._protocol.is_tracking)
            if state.activity is Activity.APPROACHING:
                if not (is_blind or self._is_law_spent(now, command, error)):
                    return command
                state.happen(now, Event.LAW_SPENT)
            elif not is_blind:
                return command
            elif abs(self._bearing(now, 1)) > _FACING and command[0] < -_CREEP:
                self._may_reverse = False
                state.happen(now, Event.BLIND_BEHIND)
            else:
                return np.array([0.0, command[1]])
        if state.activity is Activity.TURNING:
            return self._face_goal(now)
        return self._park(now) if state.activity is Activity.PARKING else STAND

    def _is_law_spent(self, now: float, command: Array, error: Array) -> bool:
        is_following = self._is_following(now)
        if self._problem.is_at_goal(error, 2.0 if is_following else 1.0):
            return True
        is_slow = abs(command[0]) < _SLOWEST_APPROACH
        return not is_following and (is_slow or now - self._state.began_at > _LONGEST_APPROACH)

    def _face_goal(self, now: float) -> Array:
        pose = self._estimator.measured
        assert pose is not None
        if (command := self.moves.command(now, pose)) is not None:
            return command
        if abs(bearing := self._bearing(now, 1)) > _FACING:
            return self.moves.begin(now, pose, TURN, bearing)
        self._state.happen(now, Event.TURNED)
        return STAND

    def _bearing(self, now: float, direction: int) -> float:
        """Of the goal, from straight ahead or straight behind."""
        x, y, _ = relative(self._goal, self._estimator.rest_pose(now))
        return math.atan2(direction * y, direction * x)
