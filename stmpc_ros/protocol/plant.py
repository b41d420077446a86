"""The plant's side of the link: when to report, which packet to trust, and what to apply."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.problem import Problem
from stmpc_ros.errors import InputError
from stmpc_ros.protocol import plant_states as states
from stmpc_ros.protocol.checks import TIME_TOLERANCE, packet_fault
from stmpc_ros.protocol.messages import (
    Cause,
    ControlPacket,
    Kind,
    PlantState,
    QueueNotice,
    Status,
)
from stmpc_ros.protocol.prediction import Prediction
from stmpc_ros.protocol.reasons import read_reason
from stmpc_ros.protocol.schedule import Schedule
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.solver.functions import BoundFunction

_REFUSALS_TO_FAIL = 3  # in a row; one alone may be a state that the plant soon leaves
_LEAD_HEADROOM = 1.25  # times a measured round trip, since the next may be slower
_IN_PLACE = 0.5  # of the stray limit: a plant this near a packet's start can still begin it
_GOAL_SLACK = 0.15  # of the way that is left: a goal may move this far before a new plan is due


@dataclass(frozen=True)
class Feedback:
    """A law about another goal than the plant's own."""

    flow: Flow
    goal: Array
    law: BoundFunction  # it takes the error from that goal

    @classmethod
    def of(cls, problem: Problem, goal: Array, law: BoundFunction) -> "Feedback":
        return cls(Flow(problem), goal, law)

    def input(self, state: Array) -> Array:
        return self.law(self.flow.problem.frame.error(state, self.goal))


class PlantProtocol:
    """Call `poll` at `next_event` and as often as the state is measured; apply `command`."""

    def __init__(self, problem: Problem, timing: Timing, flow: Flow | None = None) -> None:
        self.problem, self._timing = problem, timing
        self.flow = flow or Flow(problem)
        self.goal = problem.goal
        self.former: Feedback | None = None  # in place of the safe law, until the next packet
        self.is_tracking = False  # the last packet followed a reference
        self.reports = self.answers_on_time = self.last_packet = 0
        self._round_trip = 0.0
        self._state: Array | None = None  # as last polled
        self._polled_at = -math.inf
        # Along a reference: the law that keeps the plant at a state, for when its samples run out.
        self.stay: Callable[[Array], Feedback | None] = lambda _: None
        self._round_trips: deque[float] = deque([0.0, 0.0], maxlen=2)
        self._unanswered: deque[PlantState] = deque(maxlen=32)
        self.interrupt()

    def interrupt(self) -> None:
        """Drops every sample and expected answer. The next `poll` starts afresh."""
        self._schedule = Schedule()
        self._link: states.LinkState = states.Starting()
        self._unanswered.clear()
        self._prediction: Prediction | None = None
        self._refusals = 0
        self.trouble = ""  # why the last answer brought no samples

    def set_goal(self, goal: Array) -> None:
        """Drops the plan for the old goal."""
        self.move_goal(goal)
        self.interrupt()
        self.is_tracking = False

    def use(self, problem: Problem) -> None:
        """Takes another model for the same goal."""
        if problem is not self.problem:
            self.problem, self.flow = problem, Flow(problem)

    def ask_again(self) -> None:
        """The next `poll` reports, unless a report is on its way. The samples stay."""
        if isinstance(self._link, states.Asking) and self._link.report.start_time > self._polled_at:
            return
        if isinstance(self._link, states.HandedOver) and not self.problem.frame.serves_any_goal:
            self.former = Feedback(self.flow, self.goal, self.problem.local_law)
        self._link = states.Starting()

    def set_problem(self, now: float, problem: Problem) -> None:
        """Takes a goal that has a problem of its own.

        Its local law knows no bounds and may be far from its region. So until a packet comes, the
        plant keeps the samples and the law that it has. A vehicle just stops.
        """
        old, schedule = self.problem, self._schedule
        law = old.local_law if self.runs_local_law(now) else old.safe_law
        former = self.former or Feedback(self.flow, self.goal, law)
        self.use(problem)
        self.set_goal(problem.goal)
        if not old.frame.serves_any_goal:
            self.former, self._schedule = former, schedule

    def move_goal(self, goal: Array) -> None:
        """Keeps the plan, and asks for a new one under way once the goal has moved far enough."""
        if not self.problem.serves_goal(goal.tolist()):
            raise InputError(
                f"goal needs {self.problem.states} finite numbers, and a robot with state bounds "
                "cannot take a new one while it runs"
            )
        self.goal = goal

    @property
    def lead(self) -> float:
        """The configured lead, or more once two answers in a row have come later than that."""
        late = min(self._round_trips)
        if late <= self._timing.lead:
            return self._timing.lead
        return min(_LEAD_HEADROOM * late, self._timing.longest_lead)

    @property
    def has_had_packet(self) -> bool:
        return self.last_packet > 0

    def is_queued(self, now: float) -> bool:
        """Whether a busy controller has said that the answer is yet to come."""
        return isinstance(self._link, states.Asking) and now < self._link.queued_until

    @property
    def is_hopeless(self) -> bool:
        """The start was refused, or several states in a row."""
        return self._refusals >= (_REFUSALS_TO_FAIL if self.has_had_packet else 1)

    def next_event(self, now: float) -> float:
        """When the input next switches, or a report is due."""
        times = [self._schedule.next_switch(now)]
        if due := states.next_report(self._link, now):
            times.append(due[0])
        elif isinstance(self._link, states.HandedOver) and self._link.at > now:
            times.append(self._link.at)
        return max(min(times), now)

    def command(self, now: float) -> Array | BoundFunction:
        """The sample to hold, or else the law to apply to the error from the goal in charge."""
        if self.runs_local_law(now):
            return self.problem.local_law
        sample = self._schedule.sample_at(now)
        if sample is not None:
            return sample
        return self.former.law if self.former else self.problem.safe_law

    def input(self, now: float, error: Array) -> Array:
        command = self.command(now)
        if not isinstance(command, BoundFunction):
            return command
        if self.former and command is self.former.law:
            return self.former.input(self.problem.frame.state(error, self.goal))
        return command(error)

    def is_local(self, now: float) -> bool:
        """Whether the local law has taken over, even between two of its samples."""
        return self._link.local_since is not None and now >= self._link.local_since

    def status(self, now: float) -> Status:
        is_holding = self._schedule.sample_at(now) is not None
        if self.is_local(now) and (is_holding or self.runs_local_law(now)):
            return Status.LOCAL
        return Status.HOLDING if is_holding else Status.WAITING

    def poll(self, now: float, state: Array, applied: Array | None = None) -> PlantState | None:
        """The report to send now, if one is due.

        A plant that leaves the terminal region holds `applied`, if given, until the answer starts.
        """
        self._state, self._polled_at = state, now
        if (due := states.next_report(self._link, now)) and now >= due[0]:
            return self._report(now, state, due[1])
        if self.runs_local_law(now):
            if self.problem.has_left_terminal_region(self.problem.frame.error(state, self.goal)):
                if applied is not None:
                    self._schedule.replace_from(now, applied[None], np.array([self.lead]), now)
                return self._report(now, state, Cause.PUSHED_OUT)
        elif self._has_strayed(now, state):
            return self._report(now, state, Cause.STRAYED)
        elif self._has_goal_moved(state):
            return self._report(now, state, Cause.START)
        return None

    def report_early(self, now: float, state: Array) -> PlantState | None:
        """For a reason of the caller's own. None unless the last answer's samples have begun."""
        if isinstance(self._link, states.Holding) and now >= self._link.report.start_time:
            return self._report(now, state, Cause.STRAYED)
        return None

    def withdraw(self, report: PlantState) -> None:
        """The report that was just made will not be sent. The plant stops, and starts afresh."""
        self.reports = report.id - 1
        self.interrupt()

    def samples_ahead(self, now: float, until: float = math.inf) -> list[tuple[Array, float]]:
        """What is left to hold, with the durations."""
        return self._schedule.between(now, until)

    def drop_samples(self, now: float, start: float) -> None:
        """From `start` on, only a new answer moves the plant."""
        self._schedule.replace_from(start, np.zeros(0), np.zeros(0), now)

    def awaits(self, now: float, packet: ControlPacket) -> bool:
        """Whether it answers the latest report for the first time, or can start the plant now."""
        if (report := self.report_of(packet)) is None:
            return False
        return self._is_latest(report) or self._can_begin_late(now, packet, report)

    def report_of(self, packet: ControlPacket) -> PlantState | None:
        """The one that it answers, unless that is answered already or was for an earlier goal."""
        return next((sent for sent in self._unanswered if _answers(packet, sent)), None)

    def receive(self, now: float, packet: ControlPacket | QueueNotice) -> str | None:
        """Takes a packet, or returns why not. Repeats and stale answers are dropped in silence."""
        if isinstance(packet, QueueNotice):
            self._link = states.after_notice(self._link, packet, now)
            return None
        if (report := self.report_of(packet)) is None:
            return None
        # A moving plant's older report was answered for a past that did not happen.
        is_awaited = self._is_latest(report)
        if self._can_begin_late(now, packet, report):
            packet = replace(packet, start_time=now)
            is_awaited = isinstance(self._link, states.Asking)
        if fault := packet_fault(packet, self.problem, self._timing, now):
            self._round_trips.append(now - report.stamp)
            self.trouble = f"the controller's packet was dropped: {fault}"
            return fault
        self._unanswered.remove(report)
        if packet.kind == Kind.REFUSED:
            self._refusals, self.trouble = self._refusals + 1, packet.reason
        else:
            self._round_trips.append(now - report.stamp)
        if is_awaited and not self._can_wait_for_better(now, packet):
            self._accept(now, packet, report)
        return None

    def _is_latest(self, report: PlantState) -> bool:
        return isinstance(self._link, states.Asking) and report is self._link.report

    def _can_begin_late(self, now: float, packet: ControlPacket, report: PlantState) -> bool:
        """A plant that rests where a packet starts has no deadline: it holds it all, from now."""
        problem, state = self.problem, self._state
        is_standing = self._schedule.end <= now and not self.former and not report.local
        if state is None or not is_standing or now <= report.start_time + TIME_TOLERANCE:
            return False
        if packet.kind == Kind.REFUSED or len(packet.start_state) != problem.states:
            return False
        goal, start = np.array(report.goal), np.array(packet.start_state)
        error = problem.frame.error(state, goal)
        if problem.dynamics(error, problem.safe_law(error)).any() or not np.isfinite(start).all():
            return False
        near = _IN_PLACE * min(packet.stray_limit, math.sqrt(problem.handover_level))
        return problem.distance(error, problem.frame.error(start, goal)) <= near

    def _can_wait_for_better(self, now: float, packet: ControlPacket) -> bool:
        """A plant that has kept to its former goal is not where a late packet has it."""
        is_late = packet.kind == Kind.PLANNED and now > packet.start_time + TIME_TOLERANCE
        return bool(self.former) and is_late and self.lead < self._timing.longest_lead

    def runs_local_law(self, now: float) -> bool:
        return isinstance(self._link, states.HandedOver) and now >= self._link.at

    def _accept(self, now: float, packet: ControlPacket, report: PlantState) -> None:
        problem, link, due = self.problem, self._link, report.start_time
        assert isinstance(link, states.Asking)
        start = packet.start_time if packet.start_time > due + TIME_TOLERANCE else due
        has_samples = packet.kind in (Kind.PLANNED, Kind.LOCAL)
        samples = np.reshape(packet.samples if has_samples else (), (-1, problem.inputs))
        self._schedule.replace_from(
            start,
            np.array([problem.saturate(sample) for sample in samples]),
            np.array(packet.durations if has_samples else ()),
            now,
        )
        begun = replace(report, start_time=start)
        self._link = states.after_answer(link, begun, packet, now, self._schedule.end - self.lead)
        if packet.kind == Kind.REFUSED:
            return
        self._unanswered.clear()
        self.answers_on_time += now <= min(due, report.stamp + self._timing.lead) + TIME_TOLERANCE
        self.last_packet, self._round_trip = report.id, now - report.stamp
        self._refusals, self.trouble, self.former = 0, "", None
        self.is_tracking = read_reason(packet.reason).is_tracking
        if has_samples and math.isfinite(packet.stray_limit):
            goal, state = np.array(report.goal), np.array(packet.start_state)
            self._prediction = Prediction(self.flow, start, goal, state, packet.stray_limit)

    def _report(self, now: float, state: Array, cause: Cause) -> PlantState:
        start = now + self.lead
        if cause == Cause.SCHEDULED and start - self._schedule.end < self.lead / 2 + TIME_TOLERANCE:
            start = max(self._schedule.end, now)  # a slightly late poll must not open a gap
        self.former = self.stay(state) if self.is_tracking else self.former
        if self.former and (since := max(self._schedule.end, now)) < start:
            # The controller cannot predict the former law, so that is held as one more sample.
            sample = self.former.input(state)
            self._schedule.replace_from(since, sample[None], np.array([start - since]), now)
        pending = self._schedule.between(now, start)
        self.reports += 1
        report = PlantState(
            id=self.reports,
            stamp=now,
            start_time=start,
            state=tuple(state.tolist()),
            goal=tuple(self.goal.tolist()),
            pending_samples=tuple(value for sample, _ in pending for value in sample.tolist()),
            pending_durations=tuple(duration for _, duration in pending),
            last_packet=self.last_packet,
            round_trip=self._round_trip,
            cause=cause,
            local=self.is_local(start) and cause != Cause.PUSHED_OUT,
        )
        self._unanswered.append(report)
        self._link, self._prediction = (
            states.after_report(self._link, report),
            None,
        )
        return report

    def _has_goal_moved(self, state: Array) -> bool:
        link, problem = self._link, self.problem
        if not isinstance(link, states.Holding) or link.report.goal == tuple(self.goal.tolist()):
            return False
        moved = problem.level(problem.frame.error(np.array(link.report.goal), self.goal))
        return moved > _GOAL_SLACK**2 * problem.level(problem.frame.error(state, self.goal))

    def _has_strayed(self, now: float, state: Array) -> bool:
        if self._prediction and self.is_tracking:
            return self._prediction.leaves_reference(now, state, self._schedule, self.lead)
        return bool(self._prediction and self._prediction.has_strayed(now, state, self._schedule))


def _answers(packet: ControlPacket, report: PlantState) -> bool:
    """Ids begin again when a plant restarts, so the start time must match too."""
    same_start = abs(packet.start_time - report.start_time) <= TIME_TOLERANCE
    return packet.report_id == report.id and same_start
