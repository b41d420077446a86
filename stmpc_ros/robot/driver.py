"""The plant's protocol on a real base: a steady command, and every reason to stand still.

For navigation, a node also:

- sends `driver.enclosures` just before each report that `step` returns, best effort as that is;
- passes each packet to `driver.receive`, never to the protocol itself;
- passes a localiser's poses to `on_localised`, or its transform to `on_correction`, and
  `initialpose` to `place`. With `navigation.map`, the robot stands until it has one of them;
- gives goals and waypoints in the map's frame, to `set_goal` and `set_waypoints`, and calls
  `cancel` to end a trip. `driver.frame.to_map` converts a pose from the odometry's frame.

Reports, statuses and the trace are then in the map's frame.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import bounding_box
from stmpc_ros.errors import InputError
from stmpc_ros.navigation.failure import Failure
from stmpc_ros.navigation.itinerary import split_receipt
from stmpc_ros.navigation.settings import check_settings
from stmpc_ros.plants.turtlebots import TURTLEBOTS
from stmpc_ros.protocol.messages import (
    ControlPacket,
    Downward,
    Enclosure,
    Kind,
    Phase,
    PlantState,
    PlantTrace,
    RobotStatus,
    Status,
)
from stmpc_ros.protocol.plant import PlantProtocol
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.robot.activity import ENDS_THE_PLAN, NEAR_THE_GOAL, Activity, Event, after
from stmpc_ros.robot.goals import Change, GoalStream
from stmpc_ros.robot.herald import Herald
from stmpc_ros.robot.map_frame import MapFrame
from stmpc_ros.robot.obstacles import ObstacleGuard
from stmpc_ros.robot.odometry import PoseTracker
from stmpc_ros.robot.parking import TURN, Mover, next_move
from stmpc_ros.robot.progress import ProgressWatch
from stmpc_ros.robot.silence import Silence
from stmpc_ros.robot.wayfarer import Wayfarer, blocked_by_scan
from stmpc_ros.robot.waypoints import Waypoints, places_of

CANCELLED = "the goal was cancelled; waiting for a goal"  # the reason of such a robot's status

_PATIENCE = 1.0  # s past the lead time before a missing answer is named
_IDLE_WAIT = 5.0  # s without an answer, after which cmd_vel is left to others
_CREEP, _SPIN = 0.02, 0.2  # slower and faster than these, a command is a turn on the spot
_FACING = 0.2  # rad
_LONGEST_APPROACH, _SLOWEST_APPROACH = 4.0, 0.06  # s and m/s; past either, the local law is spent
_FOLLOWING = 1.5  # s since the goal last moved
_LONGEST_SHOVE = 1.0  # s; a parked robot that moves for longer is being driven by someone else
_METRES_PER_RADIAN = 0.1
_OF_A_GOAL = Failure.GOAL_OCCUPIED, Failure.GOAL_OUTSIDE_MAP, Failure.NO_ROUTE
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
        check_settings(settings)
        self._problem, self._options = problem, settings.robot
        self.protocol = PlantProtocol(problem, timing, flow)
        self.tracker = PoseTracker(settings)
        navigation, safety = settings.navigation, settings.safety
        if navigation.avoids and navigation.map is None:
            safety = replace(safety, require_scan=True)  # it would have nothing else to go by
        self.guard = ObstacleGuard(safety, robot.radius, self.tracker)
        self.frame, self._needs_place = MapFrame(), navigation.map is not None
        self.waypoints = Waypoints()
        if not settings.robot.wait_for_goal:
            self.waypoints.replace(places_of(settings.waypoints))
        self._wayfarer = (
            Wayfarer(settings, self.protocol, self.guard, self.frame, robot.radius)
            if navigation.avoids
            else None
        )
        self.enclosures: list[Enclosure] = []  # of the last report
        self._reported_goal = self.protocol.goal
        lower, upper = bounding_box(problem.input_set)
        self._can_reverse = self._may_reverse = bool(lower[0] < -1e-9)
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
        self._why_stuck, self._why_idle = "", "waiting for a goal"
        self._cost = self._cost_rate = 0.0
        # When each of these last happened; None for never.
        self._stepped_at: float | None = None
        self._goal_moved_at: float | None = None
        self._began_at = self._served_at = self._rested_at = self._next_tick = -math.inf

    @property
    def pose(self) -> Array | None:
        """As last measured, in the map's frame."""
        return None if self.tracker.measured is None else self.frame.to_map(self.tracker.measured)

    @property
    def goal_id(self) -> int:
        """As its statuses name the present goal."""
        return self._herald.goal_id

    def on_pose(self, now: float, pose: Array) -> None:
        if (last := self.tracker.measured) is not None and self.tracker.is_skip(now, pose):
            self.guard.carry_over(last, pose)
            self.frame.carry_over(last, pose)
        self.frame.note(now, pose)
        if self._wayfarer:
            self._wayfarer.response.measure(now, pose)
        if fault := self.tracker.update(now, pose):
            self._give_up(now, fault)

    def on_localised(self, now: float, pose: Array, age: float = 0.0) -> None:
        """A localiser's pose of the robot in the map, as it was `age` seconds ago."""
        if (origin := self.frame.origin_for(now - age, pose)) is not None:
            self.on_correction(now, origin)

    def on_correction(self, now: float, origin: Array) -> None:
        """A localiser's transform: the x, y and yaw of the odometry's frame in the map's."""
        is_parking = self.activity in NEAR_THE_GOAL
        if self.frame.correct(origin, is_parking=is_parking) and is_parking:
            self._happen(now, Event.WAY_CHANGED)

    def place(self, now: float, pose: Array) -> None:
        """An operator's word that the robot is at `pose` in the map. A trip goes on from there."""
        if (origin := self.frame.origin_for(now, pose)) is not None:
            self.frame.place(origin)
            self._progress.restart()
            self._happen(now, Event.WAY_CHANGED)

    def receive(self, now: float, packet: Downward) -> str | None:
        if not isinstance(packet, ControlPacket):
            return self.protocol.receive(now, packet)
        reason, receipt = split_receipt(packet.reason)
        protocol, failure = self.protocol, Failure.named_in(reason)
        if packet.kind == Kind.REFUSED and failure:
            # It counts however late it comes: finding no route at all takes longest.
            report = protocol.report_of(packet)
            is_current = report is not None and report.goal == tuple(protocol.goal.tolist())
            if is_current and self.waypoints.match(receipt):
                self._be_refused(now, failure, reason)
            return None
        if protocol.awaits(now, packet):
            if not self.waypoints.match(receipt):
                protocol.trouble = "the controller has not taken the waypoints"
                return None  # they go with the next report again
            if self._wayfarer:
                self._wayfarer.look_again()
        return protocol.receive(now, packet)

    def set_waypoints(self, now: float, poses: ArrayLike) -> None:
        """Replaces those that are left on the way to the goal, by rows of x, y and yaw.

        A robot that has no goal, or has reached or given up on it, needs `set_goal` instead.
        """
        self.waypoints.replace(places_of(poses))
        if self.activity not in (Activity.IDLE, Activity.PARKED, Activity.STUCK):
            self._start_afresh()
            self._happen(now, Event.WAY_CHANGED)

    def cancel(self, now: float) -> None:
        """Drops the goal and the waypoints. The robot stands until it gets a new goal."""
        self.waypoints.replace(places_of(()))
        if self.activity is not Activity.IDLE:
            self._why_idle = CANCELLED
            self._happen(now, Event.CANCELLED)

    def set_goal(self, now: float, goal: Array, waypoints: ArrayLike | None = None) -> bool:
        """Whether it is taken for a new goal. That ends being stuck, but not an operator's stop.

        With `waypoints`, even none, it always is. Without, a new goal drops those of the old one.
        """
        protocol, pose, old = self.protocol, self.pose, self.protocol.goal
        places = places_of(() if waypoints is None else waypoints)
        protocol.move_goal(goal)  # refuses one that the problem does not serve
        way = 0.0 if pose is None else self._way_left(pose, old)
        last, has_arrived = old if self._herald.goal_id else None, self.activity is Activity.PARKED
        change = self._goals.classify(now, last, goal, way, has_arrived=has_arrived)
        is_under_way = self.status in (Status.HOLDING, Status.LOCAL)
        is_refused = (
            self.activity is Activity.STUCK and Failure.named_in(self._why_stuck) in _OF_A_GOAL
        )
        if is_refused and change is Change.MOVED:
            change = Change.REPLACED
        if waypoints is not None or self.activity is Activity.IDLE:
            change = Change.REPLACED
        if change is Change.ASKED_AGAIN:
            if self.activity is Activity.STUCK:
                places = self.waypoints.left
            change = Change.REPLACED if self.activity is Activity.STUCK else Change.NONE
        if change is Change.NONE:
            protocol.move_goal(old)
            return False
        if change is Change.MOVED:
            self._progress.shift(0.0 if pose is None else self._way_left(pose, goal) - way)
            self._goal_moved_at = now
            return False
        self._herald.goal_id += 1
        self._start_afresh()
        is_under_way &= not self.waypoints
        self.waypoints.replace(places)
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
        self._start_afresh()
        self.guard.trust_the_scan()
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
        if (last_goal := self._goals.release(now)) is not None:
            self.protocol.move_goal(last_goal)
            self._goal_moved_at = now
        self._watch_progress(now)
        if not (reason := self._reason_to_stand(now)):
            self._happen(now, Event.FREED)
            report = self._act(now)
            reason = self._check_the_way(now)
        if reason:
            self._happen(now, Event.HELD)
            self.command, self.status, self.note, report = _STAND, Status.HALTED, reason, None
        self.tracker.command(now, *self.command.tolist())
        if self._wayfarer:
            self._wayfarer.response.command(now, self.command)
        self.is_silent = self._falls_silent(now)
        if report:
            self._enclose(report)
        return report

    def news(self, now: float) -> RobotStatus | None:
        """A message for the controller's side, if anything has changed since the last one."""
        phase: Phase | None = {Status.ARRIVED: Phase.ARRIVED, Status.WAITING: None}.get(
            self.status, Phase.DRIVING
        )
        reason = self.note if self.status in (Status.HALTED, Status.WAITING) else ""
        if reason:
            phase = Phase.STUCK if self.activity is Activity.STUCK else Phase.HALTED
        return self._herald.news(now, phase, reason, self.pose, self.protocol.goal)

    def trace(self, now: float) -> PlantTrace | None:
        if (pose := self.pose) is None:
            return None
        state, command = tuple(pose.tolist()), tuple(self.command.tolist())
        return PlantTrace(now, state, command, self._cost, self.status, self.note)

    @property
    def _goal(self) -> Array:
        """In the odometry's frame."""
        return self.frame.to_odom(self.protocol.goal)

    def _enclose(self, report: PlantState) -> None:
        sketch = self._wayfarer.sketch(report) if self._wayfarer else None
        self.enclosures = [each for each in (sketch, self.waypoints.itinerary(report)) if each]
        self._reported_goal = np.array(report.goal)

    def _start_afresh(self) -> None:
        self._may_reverse = self._can_reverse
        self._progress.restart()
        if self._wayfarer:
            self._wayfarer.stop_waiting()

    def _be_refused(self, now: float, failure: Failure, reason: str) -> None:
        if failure is Failure.BLOCKED:
            self._wait_for_the_way(now, reason, is_refused=True)
        else:
            self._give_up(now, reason)

    def _wait_for_the_way(self, now: float, reason: str, *, is_refused: bool) -> None:
        pose, wayfarer = self.tracker.measured, self._wayfarer
        if (
            wayfarer
            and pose is not None
            and wayfarer.wait(now, pose, reason, is_refused=is_refused)
        ):
            self._happen(now, Event.HELD)
        else:
            self._give_up(
                now, f"{reason}, still after {wayfarer.patience:g} s" if wayfarer else reason
            )

    def _happen(self, now: float, event: Event) -> None:
        """The one place where the activity changes."""
        if (following := after(self.activity, event)) is None:
            return
        self.activity, self._began_at = following, now
        if event in ENDS_THE_PLAN:
            self.protocol.interrupt()
        if following is Activity.DRIVING:
            self._served_at = now
        if following is Activity.PARKED:
            self._start_afresh()
        elif event is not Event.SHOVED:
            self._mover.cancel(now if self.command.any() else -math.inf)

    def _give_up(self, now: float, cause: str) -> None:
        if self.activity is not Activity.STUCK:
            self._why_stuck = f"{cause}; send a new goal or call resume"
            self._happen(now, Event.GAVE_UP)

    def _watch_progress(self, now: float) -> None:
        pose, tracker = self.pose, self.tracker
        is_trying = self.status in (Status.HOLDING, Status.LOCAL)
        if pose is None or not is_trying or self.activity is Activity.PARKED:
            self._progress.pause()
            return
        if self._wayfarer or self.waypoints.are_given:
            self._progress.cover(pose)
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
            return self._why_idle
        if self._needs_place and not self.frame.is_placed:
            return Failure.NO_POSE.because("start a localiser, or send initialpose")
        if self._wayfarer and (reason := self._wayfarer.reason_to_wait(now)):
            return reason
        if reason := self.guard.fault(now) or self.guard.obstacle(now):
            return reason
        if not self.guard.sees(1):
            return "scan does not cover the way ahead; check safety.scan_yaw"
        is_turning = self.activity is Activity.TURNING
        if not (self.has_controller or is_turning) and self.protocol.status(now) == Status.WAITING:
            return "waiting for a controller on control_packet"
        return None

    def _act(self, now: float) -> PlantState | None:
        protocol, problem, wayfarer = self.protocol, self._problem, self._wayfarer
        if wayfarer and self.activity is not Activity.PARKED:
            pose = wayfarer.response.rest_pose(now)
        else:
            pose = self.tracker.estimate(now)
        error, report = problem.frame.error(pose, self._goal), None
        if self.waypoints and self.waypoints.pass_by(self.frame.to_map(pose)):
            self._progress.restart()
        is_following = self._goal_moved_at is not None and now - self._goal_moved_at < _FOLLOWING
        if wayfarer and self.activity in NEAR_THE_GOAL and self._goal_moved_at is not None:
            # The controller has tested the way to the goal that it was told, and to no other.
            is_following = False
            if not problem.is_at_goal(problem.frame.error(self._reported_goal, protocol.goal)):
                self._happen(now, Event.WAY_CHANGED)
        if is_following and not problem.is_at_goal(error, 2.0):
            self._happen(now, Event.GOAL_MOVED)
        if self.activity is Activity.PARKED:
            self._stay(now, error)
        if self.activity not in (Activity.TURNING, Activity.PARKED, Activity.STUCK):
            if wayfarer:
                report = wayfarer.report(now, pose)
            else:
                # Only the local law's command may be kept up: a packet's sample would be expired.
                is_own = is_following and self.activity is Activity.APPROACHING
                applied = self.command if is_own else None
                report = protocol.poll(now, self.frame.to_map(pose), applied)
            is_local = protocol.is_local(now)
            self._happen(now, Event.HANDED_OVER if is_local else Event.LEFT_TERMINAL_REGION)
        if wayfarer:
            self.command = self._follow_route(now, pose, wayfarer)
        else:
            self.command = self._choose_command(now, error, is_following)
        self._describe(now)
        self._cost_rate = float(problem.stage_cost(error, self.command)[0])
        return report

    def _follow_route(self, now: float, pose: Array, wayfarer: Wayfarer) -> Array:
        if self.activity is Activity.DRIVING:
            sample = self.protocol.command(now)
            return wayfarer.command_for(now, sample if isinstance(sample, np.ndarray) else None)
        if self.activity is Activity.APPROACHING:
            if (command := wayfarer.approach(now, pose, self._goal)) is not None:
                return command
            self._happen(now, Event.LAW_SPENT)
            self._mover.expect(wayfarer.response.gains)
        return self._move(now) if self.activity is Activity.PARKING else _STAND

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
                self._may_reverse = False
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
            goal = problem.frame.error(self._goal, pose)
            # A rear that is blind only at some headings must not turn the robot to and fro.
            self._may_reverse &= self.guard.sees(-1)
            move, done = next_move(goal, problem.goal_tolerance, self._may_reverse), Event.ARRIVED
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
        silence = "is busy" if protocol.is_queued(now) else "does not answer"
        self.note = protocol.trouble or (f"the controller {silence}" if is_overdue else "")

    def _check_the_way(self, now: float) -> str | None:
        speed, turn_rate = self.command.tolist()
        if self.activity is Activity.STUCK:
            return self._why_stuck
        if wayfarer := self._wayfarer:
            goal = None if self.activity is Activity.DRIVING else self._goal
            if speed == 0 or not wayfarer.must_stop(wayfarer.response.rest_pose(now), speed, goal):
                return None
            self._wait_for_the_way(now, blocked_by_scan(speed), is_refused=False)
            return self._reason_to_stand(now)
        guard = self.guard
        if speed == 0 or not (
            guard.is_blocked(now, speed) or guard.curves_into(now, speed, turn_rate)
        ):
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
        x, y, _ = self._problem.frame.error(self._goal, self.tracker.estimate(now))
        return math.atan2(direction * y, direction * x)

    def _falls_silent(self, now: float) -> bool:
        is_abandoned = self.status == Status.WAITING and now - self._served_at > _IDLE_WAIT
        is_idle = is_abandoned or self.status in (Status.HALTED, Status.ARRIVED)
        is_idle &= not self._options.hold_base
        return self._silence.is_due(now, is_idle, self.tracker.is_still)
