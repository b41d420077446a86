"""The plant's protocol on a real base: a steady command, and every reason to stand still."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import bounding_box
from stmpc_ros.errors import InputError
from stmpc_ros.plants.turtlebots import TURTLEBOTS
from stmpc_ros.protocol.messages import (
    ControlPacket,
    Phase,
    PlantState,
    PlantTrace,
    RobotStatus,
    Status,
)
from stmpc_ros.protocol.plant import PlantProtocol
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.robot.activity import Activity, Event, after
from stmpc_ros.robot.goals import Change, GoalStream
from stmpc_ros.robot.herald import Herald
from stmpc_ros.robot.obstacles import ObstacleGuard
from stmpc_ros.robot.odometry import PoseTracker
from stmpc_ros.robot.parking import TURN, Mover, next_move
from stmpc_ros.robot.progress import ProgressWatch
from stmpc_ros.robot.silence import Silence

_PATIENCE = 1.0  # s past the lead time before a missing answer is named
_IDLE_WAIT = 5.0  # s without an answer, after which cmd_vel is left to others
_CREEP, _SPIN = 0.02, 0.2  # slower and faster than these, a command is a turn on the spot
_FACING = 0.2  # rad
_LONGEST_APPROACH, _SLOWEST_APPROACH = 4.0, 0.06  # s and m/s; past either, the local law is spent
_FOLLOWING = 1.5  # s since the goal last moved
_LONGEST_SHOVE = 1.0  # s; a parked robot that moves for longer is being driven by someone else
_METRES_PER_RADIAN = 0.1
_STAND = np.zeros(2)


def next_tick(due: float, period: float, now: float) -> float:
    """Keeps a steady rate, but makes up for no missed tick."""
    return (due if now - due < period else now) + period


class RobotDriver:
    """Call `step` at `next_event`, and send `command` to the base unless it `is_silent`."""

    def __init__(
        self, settings: Settings, problem: Problem, timing: Timing, flow: Flow | None = None
    ) -> None:
        if (robot := TURTLEBOTS.get(settings.plant.model)) is None:
            raise InputError(f"plant.model must be one of {', '.join(TURTLEBOTS)} to drive a robot")
        self._problem, self._options = problem, settings.robot
        self.protocol = PlantProtocol(problem, timing, flow)
        self.tracker = PoseTracker(settings)
        self.guard = ObstacleGuard(settings.safety, robot.radius, self.tracker)
        lower, upper = bounding_box(problem.input_set)
        self._can_reverse = bool(lower[0] < -1e-9)
        self._progress = ProgressWatch(upper[0], upper[1])
        self._mover = Mover(self.tracker, robot.wheel_separation / 2, problem.saturate)
        self._goals, self._silence = GoalStream(problem.goal_tolerance), Silence()

        self.outside_fault: str | None = None  # the node's own reason to stand still
        self.has_controller = True  # without one, it uses up its samples and then stands still
        self.command: Array = _STAND
        self.status, self.note, self.is_silent = Status.WAITING, "", False

        self.activity = Activity.IDLE if settings.robot.wait_for_goal else Activity.DRIVING
        self._herald = Herald(has_goal=not settings.robot.wait_for_goal)
        self._is_stopped = False  # by the operator, whatever the activity
        self._why_stuck = ""
        self._cost = self._cost_rate = 0.0
        # When each of these last happened; None for never.
        self._stepped_at: float | None = None
        self._goal_moved_at: float | None = None
        self._began_at = self._served_at = self._rested_at = self._next_tick = -math.inf

    def on_pose(self, now: float, pose: Array) -> None:
        if (last := self.tracker.measured) is not None and self.tracker.is_skip(now, pose):
            self.guard.echoes.carry_over(last, pose)
        if fault := self.tracker.update(now, pose):
            self._give_up(now, fault)

    def receive(self, now: float, packet: ControlPacket) -> str | None:
        return self.protocol.receive(now, packet)

    def set_goal(self, now: float, goal: Array) -> bool:
        """Whether it is taken for a new goal. That ends being stuck, but not an operator's stop."""
        protocol, pose, old = self.protocol, self.tracker.measured, self.protocol.goal
        protocol.move_goal(goal)  # refuses one that the problem does not serve
        way = 0.0 if pose is None else self._way_left(pose, old)
        change = self._goals.classify(now, old if self._herald.goal_id else None, goal, way)
        is_under_way = self.status in (Status.HOLDING, Status.LOCAL)
        if change is Change.ASKED_AGAIN:
            change = Change.REPLACED if self.activity is Activity.STUCK else Change.NONE
        if change is Change.NONE:
            protocol.move_goal(old)
            return False
        if change is Change.MOVED:
            self._progress.shift(0.0 if pose is None else self._way_left(pose, goal) - way)
            self._goal_moved_at = now
            return False
        self._herald.goal_id += 1
        self._progress.restart()
        if change is Change.ADJUSTED and is_under_way:
            self._goal_moved_at = now
        else:
            self.guard.stop_waiting()
            self._happen(now, Event.NEW_GOAL)
        return True

    def set_outside_fault(self, now: float, reason: str | None) -> None:
        if reason != self.outside_fault:
            self._silence.interrupt(now)  # a base that has just appeared may follow an old command
        self.outside_fault = reason

    def stop(self, now: float) -> None:
        self._is_stopped = True
        self._silence.interrupt(now)

    def resume(self, now: float) -> None:
        self._is_stopped = False
        self._progress.restart()
        self.guard.echoes.forget_hidden()
        self._happen(now, Event.RESUMED)

    def next_event(self, now: float) -> float:
        """The next steady tick, or sooner the next switch or report."""
        switch = self._mover.next_switch(now)
        if self.activity in (Activity.DRIVING, Activity.APPROACHING):
            switch = self.protocol.next_event(now)
        return max(min(self._next_tick, switch), now)

    def step(self, now: float) -> PlantState | None:
        """Updates `command`, `status` and `note`, and returns the report to send, if any."""
        if now >= self._next_tick:
            self._next_tick = next_tick(self._next_tick, 1 / self._options.command_rate, now)
        if self._stepped_at is None:
            self._served_at = now
        else:
            self._cost += self._cost_rate * (now - self._stepped_at)
        self._stepped_at, report = now, None
        self._watch_progress(now)
        if not (reason := self._reason_to_stand(now)):
            self._happen(now, Event.FREED)
            report = self._act(now)
            reason = self._check_the_way(now)
        if reason:
            self._happen(now, Event.HELD)
            self.command, self.status, self.note, report = _STAND, Status.HALTED, reason, None
        self.tracker.command(now, *self.command.tolist())
        self.is_silent = self._falls_silent(now)
        return report

    def news(self, now: float) -> RobotStatus | None:
        """A message for the controller's side, if anything has changed since the last one."""
        phase: Phase | None = {Status.ARRIVED: Phase.ARRIVED, Status.WAITING: None}.get(
            self.status, Phase.DRIVING
        )
        reason = self.note if self.status in (Status.HALTED, Status.WAITING) else ""
        if reason:
            phase = Phase.STUCK if self.activity is Activity.STUCK else Phase.HALTED
        return self._herald.news(now, phase, reason, self.tracker.measured, self.protocol.goal)

    def trace(self, now: float) -> PlantTrace | None:
        if self.tracker.measured is None:
            return None
        pose, command = tuple(self.tracker.measured.tolist()), tuple(self.command.tolist())
        return PlantTrace(now, pose, command, self._cost, self.status, self.note)

    def _happen(self, now: float, event: Event) -> None:
        """The one place where the activity changes."""
        if (following := after(self.activity, event)) is None:
            return
        self.activity, self._began_at = following, now
        if event in (Event.NEW_GOAL, Event.HELD, Event.GAVE_UP, Event.BLIND_BEHIND):
            self.protocol.interrupt()
        if following is Activity.DRIVING:
            self._served_at = now
        if following is Activity.PARKED:
            self._progress.restart()
        elif event is not Event.SHOVED:
            self._mover.cancel(now if self.command.any() else -math.inf)

    def _give_up(self, now: float, cause: str) -> None:
        if self.activity is not Activity.STUCK:
            self._why_stuck = f"{cause}; send a new goal or call resume"
            self._happen(now, Event.GAVE_UP)

    def _watch_progress(self, now: float) -> None:
        pose, tracker = self.tracker.measured, self.tracker
        is_trying = self.status in (Status.HOLDING, Status.LOCAL)
        if pose is None or not is_trying or self.activity is Activity.PARKED:
            self._progress.pause()
            return
        way = self._way_left(pose, self.protocol.goal)
        if cause := self._progress.update(now, way, self.command, tracker, self.guard.sight):
            self._give_up(now, cause)

    def _way_left(self, pose: Array, goal: Array) -> float:
        """The heading counts only once the position is right."""
        problem = self._problem
        distance, turn = problem.frame.distances(problem.frame.error(pose, goal)).tolist()
        is_there = distance <= problem.goal_tolerance[0]
        return float(distance + _METRES_PER_RADIAN * (turn if is_there else math.pi))

    def _reason_to_stand(self, now: float) -> str | None:
        if self._is_stopped:
            return "stopped on request; call resume"
        if self.outside_fault:
            return self.outside_fault
        if self.tracker.measured is None:
            return "no usable message on odom yet"
        if not self.tracker.is_fresh(now):
            return "odom has gone silent"
        if self.activity is Activity.STUCK:
            return self._why_stuck
        if self.activity is Activity.IDLE:
            return "waiting for a goal"
        if reason := self.guard.fault(now) or self.guard.obstacle(now):
            return reason
        if not self.guard.sees(1):
            return "scan does not cover the way ahead; check safety.scan_yaw"
        is_turning = self.activity is Activity.TURNING
        if not (self.has_controller or is_turning) and self.protocol.status(now) == Status.WAITING:
            return "waiting for a controller on control_packet"
        return None

    def _act(self, now: float) -> PlantState | None:
        protocol, problem, pose = self.protocol, self._problem, self.tracker.estimate(now)
        error, report = problem.frame.error(pose, protocol.goal), None
        is_following = self._goal_moved_at is not None and now - self._goal_moved_at < _FOLLOWING
        if is_following and not problem.is_at_goal(error, 2.0):
            self._happen(now, Event.GOAL_MOVED)
        if self.activity is Activity.PARKED:
            self._stay(now, error)
        if self.activity not in (Activity.TURNING, Activity.PARKED, Activity.STUCK):
            report = protocol.poll(now, pose, self.command if is_following else None)
            is_local = protocol.is_local(now)
            self._happen(now, Event.HANDED_OVER if is_local else Event.LEFT_TERMINAL_REGION)
        self.command = self._choose_command(now, error, is_following)
        self._describe(now)
        self._cost_rate = float(problem.stage_cost(error, self.command)[0])
        return report

    def _choose_command(self, now: float, error: Array, is_following: bool) -> Array:
        if self.activity in (Activity.DRIVING, Activity.APPROACHING):
            command = self.protocol.input(now, error)
            is_blind = command[0] < 0 and not self.guard.sees(-1)
            if self.activity is Activity.APPROACHING:
                if not (is_blind or self._is_law_spent(now, command, error, is_following)):
                    return command
                self._happen(now, Event.LAW_SPENT)
            elif not is_blind:
                return command
            elif abs(self._bearing(now, 1)) > _FACING and command[0] < -_CREEP:
                self._happen(now, Event.BLIND_BEHIND)
            else:
                return np.array([0.0, command[1]])
        if self.activity in (Activity.TURNING, Activity.PARKING):
            return self._move(now)
        return _STAND

    def _is_law_spent(self, now: float, command: Array, error: Array, is_following: bool) -> bool:
        if self._problem.is_at_goal(error, 2.0 if is_following else 1.0):
            return True
        is_slow = abs(command[0]) < _SLOWEST_APPROACH
        return not is_following and (is_slow or now - self._began_at > _LONGEST_APPROACH)

    def _move(self, now: float) -> Array:
        """Timed moves, until the robot faces its goal or is parked."""
        problem, pose = self._problem, self.tracker.measured
        assert pose is not None
        if (command := self._mover.command(now, pose)) is not None:
            return command
        if self.activity is Activity.TURNING:
            bearing = self._bearing(now, 1)
            move, done = (TURN, bearing) if abs(bearing) > _FACING else None, Event.TURNED
        else:
            goal = problem.frame.error(self.protocol.goal, pose)
            reverses = self._can_reverse and self.guard.sees(-1)
            move, done = next_move(goal, problem.goal_tolerance, reverses), Event.ARRIVED
        if move is None:
            self._happen(now, done)
            return _STAND
        return self._mover.begin(now, pose, *move)

    def _stay(self, now: float, error: Array) -> None:
        """A parked robot makes up for a shove, but does not fight whoever drives it away."""
        tracker, is_off = self.tracker, not self._problem.is_at_goal(error)
        if tracker.is_still or not is_off:
            self._rested_at = now
        if is_off and (tracker.is_still or self._options.hold_base):
            self._happen(now, Event.SHOVED)
        elif now - self._rested_at > _LONGEST_SHOVE:
            self._give_up(now, "something else has driven the robot off its goal")

    def _describe(self, now: float) -> None:
        protocol, activity = self.protocol, self.activity
        self.status = {
            Activity.TURNING: Status.HOLDING,
            Activity.PARKING: Status.LOCAL,
            Activity.PARKED: Status.ARRIVED,
        }.get(activity, protocol.status(now))
        if self.status != Status.WAITING:
            self._served_at = now
        is_overdue = now - self._served_at > protocol.lead + _PATIENCE
        self.note = protocol.trouble or ("the controller does not answer" if is_overdue else "")

    def _check_the_way(self, now: float) -> str | None:
        speed, turn_rate = self.command.tolist()
        if self.activity is Activity.STUCK:
            return self._why_stuck
        if speed == 0 or not self.guard.is_blocked(now, speed):
            return None
        bearing = self._bearing(now, 1 if speed > 0 else -1)
        turns_to_goal = bearing * turn_rate > 0 and abs(bearing) > _FACING
        if abs(turn_rate) > _SPIN and (abs(speed) < _CREEP or turns_to_goal):
            # Without this, a robot that cannot reverse would never get away from a wall.
            self.command = np.array([0.0, turn_rate])
            return None
        self.guard.wait_for(now, speed)
        return self.guard.obstacle(now)

    def _bearing(self, now: float, direction: int) -> float:
        """Of the goal, from straight ahead or straight behind."""
        x, y, _ = self._problem.frame.error(self.protocol.goal, self.tracker.estimate(now))
        return math.atan2(direction * y, direction * x)

    def _falls_silent(self, now: float) -> bool:
        is_abandoned = self.status == Status.WAITING and now - self._served_at > _IDLE_WAIT
        is_idle = is_abandoned or self.status in (Status.HALTED, Status.ARRIVED)
        is_idle &= not self._options.hold_base
        return self._silence.is_due(now, is_idle, self.tracker.is_still)
