"""The plant's protocol on a real base: a steady command, and every reason to stand still."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.problem import Problem
from stmpc_ros.errors import InputError
from stmpc_ros.plants.turtlebots import TURTLEBOTS
from stmpc_ros.protocol.messages import ControlPacket, PlantState, PlantTrace, Status
from stmpc_ros.protocol.plant import PlantProtocol
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.robot.obstacles import ObstacleGuard
from stmpc_ros.robot.odometry import PoseTracker

_BRAKING_SHARE = 0.8  # of the goal tolerance; the rest is for coasting
_SETTLING_TIME = 0.5
_PATIENCE = 1.0  # s past the lead time before a missing answer is named
_CREEP, _SPIN = 0.02, 0.2  # slower and faster than these, a command is a turn on the spot
_FACING = 0.2  # rad


def next_tick(due: float, period: float, now: float) -> float:
    """Keeps a steady rate, but makes up for no missed tick."""
    return (due if now - due < period else now) + period


class RobotDriver:
    """Call `step` at `next_event`, and send `command` to the base after each call."""

    def __init__(
        self, settings: Settings, problem: Problem, timing: Timing, flow: Flow | None = None
    ) -> None:
        if settings.plant.model not in TURTLEBOTS:
            raise InputError(f"plant.model must be one of {', '.join(TURTLEBOTS)} to drive a robot")
        self._problem = problem
        self.protocol = PlantProtocol(problem, timing, flow)
        self.tracker = PoseTracker(settings)
        self.guard = ObstacleGuard(settings.safety, TURTLEBOTS[settings.plant.model].radius)
        self.command: Array = np.zeros(2)
        self.status, self.note = Status.WAITING, ""
        self.outside_fault: str | None = None  # the node's own reason to stand still
        self.has_controller = True  # without one, it uses up its samples and then stands still
        self._period = 1 / settings.robot.command_rate
        self._has_goal = not settings.robot.wait_for_goal
        self._is_stopped = False
        self._odometry_fault: str | None = None
        self._blocked_direction = 0
        self._braked_at = self._waiting_since = math.inf
        self._stepped_at = self._next_tick = -math.inf
        self._cost = self._cost_rate = 0.0

    def on_pose(self, now: float, pose: Array) -> None:
        self._odometry_fault = self.tracker.update(now, pose) or self._odometry_fault

    def receive(self, now: float, packet: ControlPacket) -> str | None:
        return self.protocol.receive(now, packet)

    def set_goal(self, goal: Array) -> None:
        """Replaces the goal at once. It clears an odometry fault, but not an operator's stop."""
        self.protocol.set_goal(goal)
        self._has_goal, self._odometry_fault, self._blocked_direction = True, None, 0
        self._braked_at = self._waiting_since = math.inf

    def stop(self) -> None:
        self._is_stopped = True

    def resume(self) -> None:
        self._is_stopped, self._odometry_fault = False, None

    def next_event(self, now: float) -> float:
        """The next steady tick, or sooner the next switch or report."""
        if self.status == Status.HALTED:
            return max(self._next_tick, now)
        return max(min(self._next_tick, self.protocol.next_event(now)), now)

    def step(self, now: float) -> PlantState | None:
        """Updates `command`, `status` and `note`, and returns the report to send, if any."""
        if now >= self._next_tick:
            self._next_tick = next_tick(self._next_tick, self._period, now)
        if self._cost_rate:
            self._cost += self._cost_rate * (now - self._stepped_at)
        self._stepped_at, report = now, None
        if not (reason := self._reason_to_stand(now)):
            report = self._drive(now)
            reason = self._check_the_way(now)
        if reason:
            self.protocol.interrupt()
            self.command, self.status, self.note = np.zeros(2), Status.HALTED, reason
            self._braked_at, self._waiting_since, report = math.inf, math.inf, None
        self.tracker.command(now, *self.command.tolist())
        return report

    def trace(self, now: float) -> PlantTrace | None:
        if self.tracker.measured is None:
            return None
        pose, command = tuple(self.tracker.measured.tolist()), tuple(self.command.tolist())
        return PlantTrace(now, pose, command, self._cost, self.status, self.note)

    def _reason_to_stand(self, now: float) -> str | None:
        if self._is_stopped:
            return "stopped on request; call resume"
        if self.outside_fault:
            return self.outside_fault
        if self.tracker.measured is None:
            return "no usable message on odom yet"
        if not self.tracker.is_fresh(now):
            return "odom has gone silent"
        if self._odometry_fault:
            return f"{self._odometry_fault}; send a new goal or call resume"
        if not self._has_goal:
            return "waiting for a goal"
        if reason := self.guard.fault(now) or self._obstacle(now):
            return reason
        if not self.has_controller and self.protocol.status(now) == Status.WAITING:
            return "waiting for a controller on control_packet"
        return None

    def _drive(self, now: float) -> PlantState | None:
        protocol, problem = self.protocol, self._problem
        pose = self.tracker.estimate(now)
        report = protocol.poll(now, pose)
        error = problem.frame.error(pose, protocol.goal)
        self.command = protocol.input(now, error)
        self.status = protocol.status(now)
        is_waiting = self.status == Status.WAITING
        self._waiting_since = min(self._waiting_since, now) if is_waiting else math.inf
        is_overdue = now - self._waiting_since > protocol.lead + _PATIENCE
        self.note = protocol.trouble or ("the controller does not answer" if is_overdue else "")
        is_braking = now >= self._braked_at
        if protocol.is_local(now) and problem.is_at_goal(
            error, 1.0 if is_braking else _BRAKING_SHARE
        ):
            self._braked_at, self.command = min(self._braked_at, now), np.zeros(2)
            if now - self._braked_at >= _SETTLING_TIME:
                self.status = Status.ARRIVED
        else:
            self._braked_at = math.inf
        self._cost_rate = float(problem.stage_cost(error, self.command)[0])
        return report

    def _check_the_way(self, now: float) -> str | None:
        speed, turn_rate = self.command.tolist()
        direction = 1 if speed > 0 else -1
        if speed == 0 or not self.guard.is_blocked(now, direction):
            return None
        if abs(turn_rate) > _SPIN and (
            abs(speed) < _CREEP or self._turns_to_goal(now, direction, turn_rate)
        ):
            # Without this, a robot that cannot reverse would never get away from a wall.
            self.command = np.array([0.0, turn_rate])
            return None
        self._blocked_direction = direction
        return self._obstacle(now)

    def _turns_to_goal(self, now: float, direction: int, turn_rate: float) -> bool:
        x, y, _ = self._problem.frame.error(self.protocol.goal, self.tracker.estimate(now))
        bearing = math.atan2(direction * y, direction * x)
        return bearing * turn_rate > 0 and abs(bearing) > _FACING

    def _obstacle(self, now: float) -> str | None:
        if self._blocked_direction and self.guard.is_blocked(now, self._blocked_direction):
            return f"scan shows an obstacle {'ahead' if self._blocked_direction > 0 else 'behind'}"
        self._blocked_direction = 0
        return None
