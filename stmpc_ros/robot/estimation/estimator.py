"""The one estimator of the base's motion: its pose, its gains, and where it will come to rest.

The odometry's twist is not used, since a TurtleBot3 reports a spike whenever its yaw crosses pi.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.geometry.poses import along_arc, compose, exceeds, motion, relative
from stmpc_ros.models.differential_drive import DifferentialDrive
from stmpc_ros.robot.estimation.local_frame import LocalFrame
from stmpc_ros.robot.estimation.response import Response
from stmpc_ros.robot.estimation.stamps import StampClock

LATE_RESPONSE = 0.6  # s; a base that takes longer to show a command is late

# Each pair is a distance in m and a turn in rad.
_LARGEST_TURN = 1.0  # with safety.max_jump: what counts as a jump
_COASTING = (0.15, 0.6)  # after a silence, what counts as one: the robot was stopped in it
_STILL = (0.003, 0.012)  # above the noise of a standing base
_BY_HAND = (0.5, 3.0)  # in a second: someone may push even a slow robot this fast
_BRISK = (0.08, 0.8)  # a command this fast shows at once, through any dead band
_OVERSHOOT = 1.5  # the most that a base exceeds its commands by
_STILL_FOR = 0.25  # s without motion: several poses of the odometry
_SHORTEST_GAP = 0.1  # s; messages without stamps may come in bursts
_ASSUMED_RESPONSE, _LONGEST_RESPONSE = 0.5, 1.5  # s: a slow base's until it is timed, and the cap
_OLDEST_MESSAGE = 1.0  # s; a stamp that is older comes from a clock that was set back
_PENDING_ARCS = 4  # into which the commands that are still under way are cut
_LEAST_GAIN, _MOST_GAIN = 0.3, 2.0  # of a timed move


@dataclass(frozen=True)
class Jump:
    """The odometry has changed by more than the robot can have moved."""

    expected: Array  # the pose that it should have given
    fault: str | None  # for one that is too large to drive on after


class MotionEstimator:
    """Poses are in the odometry's frame, unless they are called local: see `LocalFrame`."""

    def __init__(self, settings: Settings, robot: DifferentialDrive) -> None:
        self._safety, self._robot = settings.safety, robot
        self._fastest = (
            max(_BY_HAND[0], _OVERSHOOT * robot.max_speed),
            max(_BY_HAND[1], _OVERSHOOT * robot.max_turn_rate),
        )
        self._model, self._local = Response(settings.robot), LocalFrame(self._fastest)
        self._clock = StampClock(_OLDEST_MESSAGE)
        self.measured: Array | None = None
        self.measured_at = self._arrived = self.moved_at = -math.inf
        self.response = _ASSUMED_RESPONSE  # s from a command at rest to the first sign of it
        self.slowest_response = 0.0
        self._done: Array = np.zeros(2)  # of all commands, what the last pose shows
        # The time, speed and turn rate of each change.
        self._commands: deque[tuple[float, ...]] = deque([(-math.inf, 0.0, 0.0)])
        self._rested_at: Array = np.zeros(3)
        self._set_off_at: float | None = None
        self._move_gains: dict[tuple[int, bool], float] = {}

    @property
    def gains(self) -> Array:
        """The real speed and turn rate for a command of 1."""
        return self._model.gains

    @property
    def shares(self) -> Array:
        """The gains as shares of those that the controller's model has."""
        return self._model.gains / self._model.model_gains

    @property
    def lateness(self) -> float:
        """The seconds by which the base follows its `rest_pose`."""
        return self._model.delay + self._model.lag

    @property
    def is_still(self) -> bool:
        return self._arrived - self.moved_at >= _STILL_FOR

    @property
    def velocity(self) -> tuple[float, float]:
        """The real speed and turn rate."""
        return self._local.velocity()

    def is_fresh(self, now: float) -> bool:
        return now - self._arrived <= self._safety.odom_timeout

    def update(self, now: float, pose: Array, stamp: float | None = None) -> Jump | None:
        model, last, was_fresh = self._model, self.measured, self.is_fresh(now)
        time = self._clock.time_of(now, stamp)
        gap = max(time - self.measured_at, _SHORTEST_GAP)
        model.advance(now)
        model.measure(time, pose)
        done = model.lagged(np.array([time - model.delay]))[0]
        expected, self._done = self.gains * (done - self._done), done
        self.measured, self.measured_at, self._arrived = pose, time, now
        if last is None:
            self._rested_at = pose
            self._local.start(time)
            return None
        self._local.step(time, last, pose, expected, _OVERSHOOT * self._recent_commands(time - gap))
        self._time_response(now, pose)
        moved, fault = motion(last, pose), None
        allowed = (self._safety.max_jump, _LARGEST_TURN) if was_fresh else _COASTING
        for size, part, limit, unit in zip(moved, expected, allowed, ("m", "rad"), strict=True):
            if size > limit + _OVERSHOOT * abs(part):
                fault = fault or f"the odometry jumped by {size:.2f} {unit}"
        if fault or exceeds(moved, (self._fastest[0] * gap, self._fastest[1] * gap)):
            return Jump(along_arc(last, *expected.tolist()), fault)
        return None

    def command(self, now: float, command: Array) -> None:
        """Notes what the base was told."""
        self._model.command(now, command)
        commands, (since, *last), rates = self._commands, self._commands[-1], command.tolist()
        if rates == last:
            return
        if self.is_still and not any(last) and now - since > self.response:
            self._set_off_at = now if exceeds(rates, _BRISK) else None
        commands.append((now, *rates))
        while commands[1][0] < now - _LONGEST_RESPONSE - self._safety.odom_timeout:
            commands.popleft()

    def commanded(self, now: float) -> Array:
        """The distance and the turn of all commands so far."""
        return self._model.commanded(now)

    def rest_pose(self, now: float) -> Array:
        """Where the robot would stop if it were told to now. It follows commands without a lag."""
        assert self.measured is not None
        return along_arc(self.measured, *(self.gains * (self.commanded(now) - self._done)).tolist())

    def to_local(self, pose: Array) -> Array:
        assert self.measured is not None
        return compose(self._local.pose, relative(pose, self.measured))

    def from_local(self, pose: Array) -> Array:
        assert self.measured is not None
        return compose(self.measured, relative(pose, self._local.pose))

    def local_poses(self, now: float, times: Array) -> tuple[Array, Array]:
        """The places x + iy and the yaws of the robot at these times, up to `now`."""
        model = self._model
        model.advance(now)
        since = self.gains * (model.lagged(np.array([now - model.delay]))[0] - self._done)
        return self._local.poses_at(times, now, along_arc(self._local.pose, *since.tolist()))

    def pending_arcs(self, now: float) -> tuple[Array, list[Array]]:
        """The last local pose, and the arcs that commands already given will still add to it.

        There is a second list of arcs while the base may be later than the fitted delay says.
        """
        model = self._model
        model.advance(now)
        delays = [model.delay]
        if self.response > model.delay + model.lag + _SHORTEST_GAP:
            delays.append(self.response - model.lag)
        gains, found = np.array([max(self.gains[0], model.model_gains[0]), self.gains[1]]), []
        for delay in delays:
            start = self.measured_at - delay
            sums = model.lagged(
                start + (now - start) / _PENDING_ARCS * np.arange(_PENDING_ARCS + 1)
            )
            found.append(gains * (np.vstack([sums[1:], self.commanded(now)]) - sums))
        return self._local.pose, found

    def move_gain(self, axis: int, is_slow: bool) -> float:
        """For a timed move. A dead band or friction takes a larger share of a slow one."""
        return self._move_gains.get((axis, is_slow), float(self.gains[axis]))

    def learn_move(self, axis: int, is_slow: bool, gain: float) -> bool:
        """Takes what a timed move delivered. False if most of it was lost in a dead band."""
        old = self.move_gain(axis, is_slow)
        self._move_gains[axis, is_slow] = min(max(gain, old / 2, _LEAST_GAIN), _MOST_GAIN)
        return gain >= _LEAST_GAIN

    def _recent_commands(self, time: float) -> Array:
        """Those that may have moved the base since `time`."""
        rows = []
        for since, *rates in reversed(self._commands):
            rows.append(rates)
            if since < time - self.response - self._model.delay:
                break
        return np.array(rows)

    def _time_response(self, now: float, pose: Array) -> None:
        if exceeds(motion(self._rested_at, pose), _STILL):
            self._rested_at, self.moved_at = pose, now
            if self._set_off_at is not None:
                self.response = min(now - self._set_off_at, _LONGEST_RESPONSE)
                self.slowest_response = max(self.slowest_response, now - self._set_off_at)
                self._set_off_at = None
