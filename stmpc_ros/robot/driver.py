"""Turns packets, odometry and scans into velocity commands for a differential-drive base.

    odom, scan, pose -> estimation -> follower -> collision gate -> command
                                        ^ packets       ^ scan

`RobotDriver` joins these parts and keeps the activity. Its caller sends `description` once, and
`attachments` just before each report. Goals, reports and statuses are in the map's frame.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.problem import Problem
from stmpc_ros.estimation.sent_estimates import SentEstimates
from stmpc_ros.geometry.poses import relative
from stmpc_ros.models.differential_drive import DifferentialDrive
from stmpc_ros.navigation.agreement import check_settings, describe
from stmpc_ros.protocol.checks import predicted_start
from stmpc_ros.protocol.messages import (
    ControlPacket,
    Estimate,
    Kind,
    Phase,
    PlantState,
    PlantTrace,
    QueueNotice,
    ReportAttachment,
    ReportRequest,
    RobotStatus,
    Status,
)
from stmpc_ros.protocol.plant import PlantProtocol
from stmpc_ros.protocol.reasons import CANCELLED, Failure, Reason, read_reason
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.robot.activity import ENDS_THE_PLAN, NEAR_THE_GOAL, Activity, Event, StateMachine
from stmpc_ros.robot.estimation.estimator import MotionEstimator
from stmpc_ros.robot.estimation.robot_map import frame_on, read_robot_map
from stmpc_ros.robot.goals.status import StatusReporter
from stmpc_ros.robot.goals.stream import Change, GoalStream
from stmpc_ros.robot.goals.waypoints import Waypoints, places_of
from stmpc_ros.robot.lidar.lidar import Lidar
from stmpc_ros.robot.lidar.scan import Scan
from stmpc_ros.robot.motion.direct import DirectFollower
from stmpc_ros.robot.motion.follower import STAND, DriverParts, Follower
from stmpc_ros.robot.motion.giving_way import GivingWay
from stmpc_ros.robot.motion.route import RouteFollower
from stmpc_ros.robot.motion.turn_taking import TurnTaking
from stmpc_ros.robot.safety.envelope import Envelope
from stmpc_ros.robot.safety.gate import CollisionGate, Verdict
from stmpc_ros.robot.safety.progress import ProgressWatch
from stmpc_ros.robot.safety.silence import CommandRelease

_PATIENCE = 1.0  # s past the lead time before a missing answer is named
_IDLE_WAIT = 5.0  # s without an answer, after which cmd_vel is left to others
_METRES_PER_RADIAN = 0.1  # of progress, for a robot that only turns: about half its track
_OF_A_GOAL = Failure.GOAL_OCCUPIED, Failure.GOAL_OUTSIDE_MAP, Failure.NO_ROUTE


def next_tick(due: float, period: float, now: float) -> float:
    """Keeps a steady rate, but makes up for no missed tick."""
    return (due if now - due < period else now) + period


class RobotDriver:
    """Call `step` at `next_event`, and send `command` to the base unless it `is_silent`."""

    def __init__(
        self, settings: Settings, problem: Problem, timing: Timing, flow: Flow | None = None
    ) -> None:
        self.robot = robot = DifferentialDrive.of(settings)
        check_settings(settings)
        self._problem, self._settings, grid = problem, settings, read_robot_map(settings)
        self.description = describe(settings, grid)
        self.protocol = PlantProtocol(problem, timing, flow)
        self.estimator = MotionEstimator(settings, robot)
        self.lidar = Lidar(settings, robot, self.estimator)
        self.frame = frame_on(grid, settings, robot.radius)
        self.gate = CollisionGate(settings, robot, self.estimator, self.lidar)
        has_goal = not settings.robot.wait_for_goal
        self._state = StateMachine(Activity.DRIVING if has_goal else Activity.IDLE, self._on_change)
        parts = DriverParts(
            settings, robot, self.protocol, self.estimator, self.lidar, self.frame, self._state
        )
        self._follower: Follower = (
            RouteFollower(parts) if settings.navigation.avoids else DirectFollower(parts, self.gate)
        )
        self._giving_way = GivingWay(settings.navigation, self.gate, self._state)
        self.waypoints = Waypoints()
        self.waypoints.replace(places_of(settings.waypoints if has_goal else ()))
        self._progress = ProgressWatch(*problem.input_box[1].tolist())
        self._goals, self._silence = GoalStream(problem.goal_tolerance), CommandRelease()
        self._envelope = Envelope(np.array([settings.robot.speed_gain, settings.robot.turn_gain]))
        self._turn = TurnTaking(settings.navigation.patience)
        self._reporter = StatusReporter(has_goal)

        self.outside_fault: str | None = None  # the node's own reason to stand still
        self.has_controller = True  # without one, it uses up its samples and then stands still
        self.command: Array = STAND
        self.attachments: list[ReportAttachment] = []  # of the last report
        self.status, self.note, self.is_silent = Status.WAITING, "", False
        self._estimates = SentEstimates()
        self._expects_reference = settings.expects_reference and settings.takes_references
        self._is_stopped = False  # by the operator, whatever the activity
        self._cost = self._cost_rate = 0.0
        self._stepped_at: float | None = None
        self._served_at = self._next_tick = -math.inf

    @property
    def activity(self) -> Activity:
        return self._state.activity

    @property
    def pose(self) -> Array | None:
        """As last measured, in the map's frame."""
        measured = self.estimator.measured
        return None if measured is None else self.frame.to_map(measured)

    @property
    def goal_id(self) -> int:
        """As its statuses name the present goal."""
        return self._reporter.goal_id

    def on_pose(self, now: float, pose: Array, stamp: float | None = None) -> None:
        """The odometry's pose, with its stamp on the base's own clock."""
        if jump := self.estimator.update(now, pose, stamp):
            self.frame.carry_over(jump.expected, pose)
        self.frame.note(self.estimator.measured_at, pose)
        if jump and jump.fault:
            self._state.give_up(now, jump.fault)

    def on_scan(self, now: float, scan: Scan) -> None:
        sweep, estimator = self.lidar.update(now, scan), self.estimator
        if sweep and estimator.is_fresh(now):
            pose, is_parked = estimator.from_local(sweep.pose), self.activity is Activity.PARKED
            if self.frame.on_scan(now, sweep, pose, is_parked=is_parked):
                self._on_new_place(now)

    def on_localised(self, now: float, pose: Array, age: float = 0.0) -> None:
        """A localiser's pose of the robot in the map, as it was `age` seconds ago."""
        if (origin := self.frame.origin_for(now - age, pose)) is not None:
            self.on_correction(now, origin)

    def on_correction(self, now: float, origin: Array) -> None:
        """A localiser's transform: the x, y and yaw of the odometry's frame in the map's."""
        if self.frame.correct(origin, is_parking=self.activity in NEAR_THE_GOAL):
            self._on_new_place(now)

    def place(self, now: float, pose: Array) -> None:
        """An operator's word that the robot is at `pose` in the map. A trip goes on from there."""
        if (origin := self.frame.origin_for(now, pose)) is not None:
            self.frame.place(origin)
            self._progress.restart()
            self._state.happen(now, Event.WAY_CHANGED)

    def receive(
        self, now: float, packet: ControlPacket | QueueNotice | ReportRequest
    ) -> str | None:
        """Returns why the packet was dropped, if it is faulty."""
        protocol = self.protocol
        if isinstance(packet, ReportRequest):
            self._on_request(now)
            return None
        if isinstance(packet, ControlPacket):
            reason = read_reason(packet.reason)
            if packet.kind == Kind.REFUSED and reason.failure:
                self._on_refusal(now, packet, reason)
                return None
            if protocol.awaits(now, packet) and not self.waypoints.match(reason.waypoints):
                protocol.trouble = "the controller has not taken the waypoints"
                return None  # they go with the next report again
            if protocol.awaits(now, packet):
                if protocol.is_tracking and not reason.is_tracking:
                    self._stay_here(now, packet)  # the reference has ended, or its controller has
                    return None
                protocol.use(self._estimates.model_of(packet) or self._problem)
            last, fault = protocol.last_packet, protocol.receive(now, packet)
            if protocol.last_packet != last:
                self._envelope.take(now, packet, protocol.goal, reason.envelope)
                self._turn.end()
            return fault
        return protocol.receive(now, packet)

    def set_waypoints(self, now: float, poses: ArrayLike) -> None:
        """Replaces those that are left on the way to the goal, by rows of x, y and yaw.

        A robot that has no goal, or has reached or given up on it, needs `set_goal` instead.
        """
        self.waypoints.replace(places_of(poses))
        if self.activity not in (Activity.IDLE, Activity.PARKED, Activity.STUCK):
            self._start_afresh()
            self._follower.on_new_goal()
            self._state.happen(now, Event.WAY_CHANGED)

    def cancel(self, now: float) -> None:
        """Drops the goal and the waypoints. The robot stands until it gets a new goal."""
        self.waypoints.replace(places_of(()))
        if self.activity is not Activity.IDLE:
            self._state.happen(now, Event.CANCELLED)

    def set_goal(self, now: float, goal: Array, waypoints: ArrayLike | None = None) -> bool:
        """Whether it is taken for a new goal. That ends being stuck, but not an operator's stop.

        With `waypoints`, even none, it always is. Without, a new goal drops those of the old one.
        """
        protocol, pose, old = self.protocol, self.pose, self.protocol.goal
        places = places_of(() if waypoints is None else waypoints)
        protocol.move_goal(goal)  # refuses one that the problem does not serve
        way = 0.0 if pose is None else self._way_left(pose, old)
        last, has_arrived = old if self.goal_id else None, self.activity is Activity.PARKED
        change = self._goals.classify(now, last, goal, way, has_arrived=has_arrived)
        is_under_way = self.status in (Status.HOLDING, Status.LOCAL)
        is_stuck = self.activity is Activity.STUCK
        is_refused = is_stuck and read_reason(self._state.why_stuck).failure in _OF_A_GOAL
        if is_refused and change is Change.MOVED:
            change = Change.REPLACED
        if waypoints is not None or self.activity is Activity.IDLE or protocol.is_tracking:
            change, protocol.is_tracking, self._expects_reference = Change.REPLACED, False, False
        if change is Change.ASKED_AGAIN:
            places = self.waypoints.left if is_stuck else places
            change = Change.REPLACED if is_stuck else Change.NONE
        if change is Change.NONE:
            protocol.move_goal(old)
            return False
        if change is Change.MOVED:
            self._progress.shift(0.0 if pose is None else self._way_left(pose, goal) - way)
            self._follower.goal_moved_at = now
            return False
        self._reporter.goal_id += 1
        self._follower.on_new_goal()
        self._start_afresh()
        is_under_way &= not self.waypoints
        self.waypoints.replace(places)
        if change is Change.ADJUSTED and is_under_way:
            self._follower.goal_moved_at = now
        else:
            self._state.happen(now, Event.NEW_GOAL)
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
        self.lidar.trust_the_scan()
        self._state.happen(now, Event.RESUMED)

    def next_event(self, now: float) -> float:
        """The next steady tick, or sooner the next switch or report."""
        return max(min(self._next_tick, self._follower.next_event(now)), now)

    def step(self, now: float) -> PlantState | None:
        """Updates `command`, `status` and `note`, and returns the report to send, if any."""
        if now >= self._next_tick:
            self._next_tick = next_tick(self._next_tick, 1 / self._settings.robot.command_rate, now)
        if self._stepped_at is None:
            self._served_at = now
        else:
            self._cost += self._cost_rate * (now - self._stepped_at)
        self._stepped_at, report = now, None
        if (last_goal := self._goals.release(now)) is not None:
            self.protocol.move_goal(last_goal)
            self._follower.goal_moved_at = now
        self._watch_progress(now)
        if not (reason := self._reason_to_stand(now)):
            self._state.happen(now, Event.FREED)
            report = self._drive(now)
            reason = None if self.command.any() else self._reason_to_wait(now)
        if reason:
            self._state.happen(now, Event.HELD)
            self.command, self.status, self.note, report = STAND, Status.HALTED, reason, None
        self.estimator.command(now, self.command)
        self.is_silent = self._falls_silent(now)
        if report:
            attachments = (
                self._follower.sketch(report),
                self.waypoints.itinerary(report),
                self._estimate(report),
            )
            self.attachments = [each for each in attachments if each]
        return report

    def status_change(self, now: float) -> RobotStatus | None:
        """A message for the controller's side, if anything has changed since the last one."""
        phase: Phase | None = {Status.ARRIVED: Phase.ARRIVED, Status.WAITING: None}.get(
            self.status, Phase.DRIVING
        )
        reason = self.note if self.status in (Status.HALTED, Status.WAITING) else ""
        if reason:
            phase = Phase.STUCK if self.activity is Activity.STUCK else Phase.HALTED
        pose, is_idle = self.pose, self.activity is Activity.IDLE
        if pose is not None and self._envelope.is_on:  # the controller frees the floor behind it
            pose = self.frame.to_map(self.estimator.rest_pose(now))
        if is_idle and self._settings.navigation.avoids:  # other robots must know where it stands
            pose = None if self.frame.fault() else pose
            self._reporter.notice_place(pose, self.estimator.is_still)
        return self._reporter.status_change(now, phase, reason, pose, self.protocol.goal)

    def trace(self, now: float) -> PlantTrace | None:
        if (pose := self.pose) is None:
            return None
        state, command = tuple(pose.tolist()), tuple(self.command.tolist())
        return PlantTrace(now, state, command, self._cost, self.status, self.note)

    def _on_request(self, now: float) -> None:
        """A robot at rest takes where it is for its goal, in case no reference follows."""
        self._turn.on_call()
        if self._settings.navigation.avoids or self.waypoints:
            return
        if self.activity in (Activity.IDLE, Activity.STUCK, *NEAR_THE_GOAL):
            self._stay_here(now)
        self.protocol.ask_again()
        self._expects_reference = True

    def _stay_here(self, now: float, packet: ControlPacket | None = None) -> None:
        """Or where the packet starts, which is a lead time further on."""
        if self.estimator.measured is not None:
            pose = self.frame.to_map(self.estimator.rest_pose(now))
            pose = predicted_start(packet, pose) if packet else pose
            goal = pose if self._problem.serves_goal(pose.tolist()) else self.protocol.goal
            self.set_goal(now, goal, waypoints=())

    def _estimate(self, report: PlantState) -> Estimate | None:
        """Along a reference, packets are planned on the gains and the lag that the base has."""
        if not (self.protocol.is_tracking or self._expects_reference):
            return None
        model, self._expects_reference = (
            self._problem.at({"parameters": self.estimator.gains}),
            False,
        )
        return self._estimates.message(report, model, self.estimator.lateness)

    def _on_refusal(self, now: float, packet: ControlPacket, reason: Reason) -> None:
        """It counts however late it comes, since finding no route at all takes longest."""
        protocol = self.protocol
        if (report := protocol.report_of(packet)) is None:
            return
        if report.goal != tuple(protocol.goal.tolist()):
            # The goal has moved on and may be free by now, so the robot only says why it stands.
            if read_reason(protocol.trouble).failure is not reason.failure:
                protocol.trouble = reason.text
        elif self.waypoints.match(reason.waypoints):
            if reason.waits_for:
                cause = self._turn.wait(now, reason)
                self._state.give_up(now, cause) if cause else self._state.happen(now, Event.HELD)
            elif reason.failure and reason.failure.may_pass:
                self._follower.wait(now, reason.text, is_refused=True)
            else:
                self._state.give_up(now, reason.text)

    def _drive(self, now: float) -> PlantState | None:
        """The one place where a command other than zero is set."""
        pose = self.frame.to_map(self.estimator.rest_pose(now))
        if self.waypoints and self.waypoints.pass_by(pose):
            self._progress.restart()
        wanted, report = self._follower.step(now, self.command)
        if self._envelope.is_on and report:  # the controller frees all but what the report tells of
            self.protocol.drop_samples(now, now + sum(report.pending_durations))
        if wanted[0] and not self._envelope.allows(now, pose):
            self._state.happen(now, Event.WAY_CHANGED)
            wanted = STAND
        verdict = self.gate.filter(now, wanted)
        if self._giving_way.must_stand(now, wanted, verdict.pace, report):
            if report:
                self.protocol.withdraw(report)
            verdict, report = Verdict(STAND), None
        while verdict.refusal:  # a follower offers a turn on the spot at most, and then zero
            wanted = self._follower.on_refusal(now, wanted, verdict.refusal)
            verdict = self.gate.filter(now, wanted)
        self.command = verdict.command
        self._describe(now)
        error = relative(pose, self.protocol.goal)
        self._cost_rate = float(self._problem.stage_cost(error, self.command)[0])
        return report

    def _reason_to_stand(self, now: float) -> str | None:
        if self._is_stopped:
            return "stopped on request; call resume"
        if self.outside_fault:
            return self.outside_fault
        if self.estimator.measured is None:
            return "no usable message on odom yet"
        if not self.estimator.is_fresh(now):
            return "odom has gone silent"
        if self.activity is Activity.IDLE:
            return CANCELLED if self.goal_id else "waiting for a goal"
        if self.activity is Activity.STUCK:
            return self._state.why_stuck
        if reason := self.frame.fault() or self.lidar.fault(now) or self._reason_to_wait(now):
            return reason
        is_turning = self.activity is Activity.TURNING
        if not (self.has_controller or is_turning) and self.protocol.status(now) == Status.WAITING:
            return "waiting for a controller on control_packet"
        return None

    def _reason_to_wait(self, now: float) -> str | None:
        if self.activity is Activity.STUCK:
            return self._state.why_stuck
        reason = self._turn.reason(now) or self._follower.reason_to_wait(now)
        return reason or self._giving_way.reason_to_wait(now)

    def _on_change(self, now: float, event: Event) -> None:
        if event in ENDS_THE_PLAN:
            self.protocol.interrupt()
        if self.activity is Activity.DRIVING:
            self._served_at = now
        if self.activity is Activity.PARKED:
            self._envelope.close()
            self._start_afresh()
        elif event is not Event.SHOVED:
            is_moving = self.command.any() or not self.estimator.is_still
            self._follower.moves.cancel(now if is_moving else -math.inf)

    def _on_new_place(self, now: float) -> None:
        """Under way the robot strays and reports. Near the goal nothing else would notice."""
        if self.activity in NEAR_THE_GOAL:
            self._state.happen(now, Event.WAY_CHANGED)

    def _start_afresh(self) -> None:
        self._progress.restart()
        self._follower.restart()
        self._turn.end()
        self._giving_way.restart()

    def _watch_progress(self, now: float) -> None:
        pose, is_trying = self.pose, self.status in (Status.HOLDING, Status.LOCAL)
        if pose is None or not is_trying or self.activity is Activity.PARKED:
            self._progress.pause()
            return
        if self._settings.navigation.avoids or self.waypoints.are_given:
            self._progress.cover(pose)
        way = self._way_left(pose, self.protocol.goal)
        if self.protocol.is_tracking:  # it may stand, or go round in circles
            self._progress.shift(math.inf)
        if cause := self._progress.update(
            now, way, self.command, self.estimator, self.lidar.filtered
        ):
            self._state.give_up(now, cause)

    def _way_left(self, pose: Array, goal: Array) -> float:
        """The heading counts only once the position is right."""
        problem = self._problem
        distance, turn = problem.frame.distances(relative(pose, goal)).tolist()
        is_there = distance <= problem.goal_tolerance[0]
        return float(distance + _METRES_PER_RADIAN * (turn if is_there else math.pi))

    def _describe(self, now: float) -> None:
        protocol = self.protocol
        self.status = {
            Activity.TURNING: Status.HOLDING,
            Activity.PARKING: Status.LOCAL,
            Activity.PARKED: Status.ARRIVED,
        }.get(self.activity, protocol.status(now))
        if self.status != Status.WAITING:
            self._served_at = now
        is_overdue = now - self._served_at > protocol.lead + _PATIENCE
        silence = "is busy" if protocol.is_queued(now) else "does not answer"
        self.note = protocol.trouble or (f"the controller {silence}" if is_overdue else "")

    def _falls_silent(self, now: float) -> bool:
        is_abandoned = self.status == Status.WAITING and now - self._served_at > _IDLE_WAIT
        is_idle = is_abandoned or self.status in (Status.HALTED, Status.ARRIVED)
        is_idle &= not self._settings.robot.hold_base
        return self._silence.is_due(now, is_idle, self.estimator.is_still)
