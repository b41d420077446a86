"""The plant's side of the link: when to report, which packet to trust, and what to apply."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.functions import BoundFunction
from stmpc_ros.control.problem import Problem
from stmpc_ros.errors import InputError
from stmpc_ros.protocol.checks import TIME_TOLERANCE, packet_fault
from stmpc_ros.protocol.messages import Cause, ControlPacket, Kind, PlantState, Status
from stmpc_ros.protocol.schedule import Schedule
from stmpc_ros.protocol.timing import Timing

_RETRY_WAIT = 0.1  # s past the start time; it doubles once the link seems down
_PROMPT_RETRIES = 5
_LONGEST_RETRY_WAIT = 1.0
_WAIT_AFTER_REFUSAL = 0.5
_REFUSALS_TO_FAIL = 3
_LEAD_HEADROOM = 1.25


@dataclass
class _Prediction:
    time: float
    error: Array
    stray_limit: float


class PlantProtocol:
    """Call `poll` at `next_event` and as often as the state is measured; apply `command`."""

    def __init__(self, problem: Problem, timing: Timing, flow: Flow | None = None) -> None:
        self.problem, self._timing = problem, timing
        self._flow = flow or Flow(problem)
        self.goal = problem.goal
        self.reports = self.answers_on_time = self._last_packet = 0
        self._round_trip = 0.0
        self._round_trips: deque[float] = deque([0.0, 0.0], maxlen=2)
        self._unanswered: deque[PlantState] = deque(maxlen=32)
        self.interrupt()

    def interrupt(self) -> None:
        """Drops every sample and expected answer. The next `poll` starts afresh."""
        self._schedule = Schedule()
        self._awaited: PlantState | None = None
        self._unanswered.clear()
        self._prediction: _Prediction | None = None
        self._local_from = math.inf  # from when the plant runs the local law itself
        self._local_since = math.inf  # from when the local law rules, wherever it runs
        self._report_at, self._cause = -math.inf, Cause.START
        self._retries = self._refusals = 0
        self.trouble = ""  # why the last answer brought no samples

    def set_goal(self, goal: Array) -> None:
        if not self.problem.serves_goal(goal.tolist()):
            raise InputError(
                f"goal needs {self.problem.states} finite numbers, and only a vehicle without "
                "state bounds can take a new one while it runs"
            )
        self.goal = goal
        self.interrupt()

    @property
    def lead(self) -> float:
        """The configured lead, or more once two answers in a row have come later than that."""
        late = min(self._round_trips)
        if late <= self._timing.lead:
            return self._timing.lead
        return min(_LEAD_HEADROOM * late, self._timing.longest_lead)

    @property
    def has_had_packet(self) -> bool:
        return self._last_packet > 0

    @property
    def is_hopeless(self) -> bool:
        """The start was refused, or several states in a row."""
        return self._refusals >= (_REFUSALS_TO_FAIL if self.has_had_packet else 1)

    def next_event(self, now: float) -> float:
        """When the input next switches, or a report is due."""
        hand_over = self._local_from if self._local_from > now else math.inf
        return max(min(self._report_at, self._schedule.next_switch(now), hand_over), now)

    def command(self, now: float) -> Array | BoundFunction:
        """The sample to hold, or else the law to apply to the error from the goal."""
        if now >= self._local_from:
            return self.problem.local_law
        sample = self._schedule.sample_at(now)
        return self.problem.safe_law if sample is None else sample

    def input(self, now: float, error: Array) -> Array:
        command = self.command(now)
        return command(error) if isinstance(command, BoundFunction) else command

    def is_local(self, now: float) -> bool:
        """Whether the local law has taken over, even between two of its samples."""
        return now >= self._local_since

    def status(self, now: float) -> Status:
        is_holding = self._schedule.sample_at(now) is not None
        if self.is_local(now) and (is_holding or now >= self._local_from):
            return Status.LOCAL
        return Status.HOLDING if is_holding else Status.WAITING

    def poll(self, now: float, state: Array) -> PlantState | None:
        """The report to send now, if one is due."""
        if now >= self._report_at:
            return self._report(now, state, self._cause)
        if now >= self._local_from:
            if self.problem.has_left_terminal_region(self.problem.frame.error(state, self.goal)):
                self._local_from = self._local_since = math.inf
                return self._report(now, state, Cause.PUSHED_OUT)
        elif self._has_strayed(now, state):
            return self._report(now, state, Cause.STRAYED)
        return None

    def receive(self, now: float, packet: ControlPacket) -> str | None:
        """Takes a packet, or returns why not. Repeats and stale answers are dropped in silence."""
        report = next((sent for sent in self._unanswered if _answers(packet, sent)), None)
        if report is None:
            return None
        if fault := packet_fault(packet, self.problem, self._timing, now):
            self._round_trips.append(now - report.stamp)
            self.trouble = f"the controller's packet was dropped: {fault}"
            return fault
        self._unanswered.remove(report)
        if packet.kind == Kind.REFUSED:
            self._refusals, self.trouble = self._refusals + 1, packet.reason
        else:
            self._round_trips.append(now - report.stamp)
        # An older report's answer was planned for a past that did not happen.
        if report is self._awaited:
            self._accept(now, packet, report)
        return None

    def _accept(self, now: float, packet: ControlPacket, report: PlantState) -> None:
        problem, start = self.problem, report.start_time
        has_samples = packet.kind in (Kind.PLANNED, Kind.LOCAL)
        samples = np.reshape(packet.samples if has_samples else (), (-1, problem.inputs))
        self._schedule.replace_from(
            start,
            np.array([problem.saturate(sample) for sample in samples]),
            np.array(packet.durations if has_samples else ()),
            now,
        )
        self._awaited, self._retries = None, 0
        if packet.kind == Kind.REFUSED:
            self._report_at, self._cause = max(now, start) + _WAIT_AFTER_REFUSAL, Cause.RETRY
            return
        self._unanswered.clear()
        self.answers_on_time += now <= min(start, report.stamp + self._timing.lead) + TIME_TOLERANCE
        self._last_packet, self._round_trip = report.id, now - report.stamp
        self._refusals, self.trouble = 0, ""
        is_planned = packet.kind == Kind.PLANNED
        self._local_since = math.inf if is_planned else min(self._local_since, start)
        if packet.kind == Kind.HAND_OVER:
            self._local_from, self._report_at = start, math.inf
            return
        self._report_at, self._cause = self._schedule.end - self.lead, Cause.SCHEDULED
        if math.isfinite(packet.stray_limit):
            error = problem.frame.error(np.array(packet.start_state), self.goal)
            self._prediction = _Prediction(start, error, packet.stray_limit)

    def _report(self, now: float, state: Array, cause: Cause) -> PlantState:
        start = now + self.lead
        if cause == Cause.SCHEDULED and start - self._schedule.end < self.lead / 2 + TIME_TOLERANCE:
            start = max(self._schedule.end, now)  # a slightly late poll must not open a gap
        pending = self._schedule.between(now, start)
        self.reports += 1
        self._awaited = PlantState(
            id=self.reports,
            stamp=now,
            start_time=start,
            state=tuple(state.tolist()),
            goal=tuple(self.goal.tolist()),
            pending_samples=tuple(value for sample, _ in pending for value in sample.tolist()),
            pending_durations=tuple(duration for _, duration in pending),
            last_packet=self._last_packet,
            round_trip=self._round_trip,
            cause=cause,
            local=self.is_local(start),
        )
        self._unanswered.append(self._awaited)
        self._prediction = None
        backoff = 2 ** min(max(self._retries - _PROMPT_RETRIES, 0), 10)
        self._report_at = start + min(_RETRY_WAIT * backoff, _LONGEST_RETRY_WAIT)
        self._cause, self._retries = Cause.RETRY, self._retries + 1
        return self._awaited

    def _has_strayed(self, now: float, state: Array) -> bool:
        prediction, problem = self._prediction, self.problem
        if prediction is None or now <= prediction.time:
            return False
        for sample, duration in self._schedule.between(prediction.time, now):
            prediction.error, _ = self._flow.advance(prediction.error, sample, duration)
        prediction.time = now
        error = problem.frame.error(state, self.goal)
        return problem.distance(error, prediction.error) > prediction.stray_limit


def _answers(packet: ControlPacket, report: PlantState) -> bool:
    """Ids begin again when a plant restarts, so the start time must match too."""
    same_start = abs(packet.start_time - report.start_time) <= TIME_TOLERANCE
    return packet.report_id == report.id and same_start
