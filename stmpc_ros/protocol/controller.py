"""The controller's side of the link: Algorithm 2, from one report to one packet."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.ocp import Ocp
from stmpc_ros.control.plan import Plan
from stmpc_ros.control.problem import Problem
from stmpc_ros.errors import PlanningError, UnreachableError
from stmpc_ros.plants.trigger import build_rule
from stmpc_ros.protocol.checks import TIME_TOLERANCE, report_fault
from stmpc_ros.protocol.messages import Cause, ControlPacket, Decrease, Kind, PlantState
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.triggers.rules import Hold, Window

_SAME_STATE = 1e-7  # the integrators' own error
_COST_TOLERANCE = 2e-4  # relative; the solver's own accuracy


@dataclass(frozen=True)
class _Sent:
    report: PlantState
    origin: Array  # the goal or waypoint that the plan's errors are measured from
    plan: Plan
    hold: Hold
    length: float

    def is_followed_by(self, report: PlantState) -> bool:
        """Whether the plant held the whole packet, and asks for the next from its end."""
        end = self.report.start_time + self.length
        return (
            report.last_packet == self.report.id and abs(report.start_time - end) < TIME_TOLERANCE
        )


class Memory:
    """All that is kept of one plant: a warm start. Losing it costs only time."""

    def __init__(self) -> None:
        self.report: PlantState | None = None
        self.sent: _Sent | None = None

    def is_repeat(self, report: PlantState) -> bool:
        """Notes the report, and tells whether the link has delivered it before."""
        last, self.report = self.report, report
        return last is not None and (last.id, last.stamp) == (report.id, report.stamp)


class ControllerProtocol:
    """Serves any number of like plants, each with a `Memory` of its own."""

    def __init__(
        self,
        settings: Settings,
        problem: Problem,
        timing: Timing,
        stopwatch: Callable[[], float] = time.perf_counter,
    ) -> None:
        self.problem, self._settings, self._timing = problem, settings, timing
        self._stopwatch = stopwatch
        self._flow = Flow(problem)
        self.ocp = Ocp(problem, compile=settings.ocp.compile)
        self.rule = build_rule(settings, self.ocp)
        self._warm_up()

    def answer(self, report: PlantState, memory: Memory, *, persist: bool = True) -> ControlPacket:
        """A packet, or a refusal with its reason. See `Ocp.solve` for `persist`."""
        began = self._stopwatch()
        deadline = began + self._settings.trigger.compute_budget
        try:
            packet = self._decide(report, memory, persist, lambda: self._stopwatch() < deadline)
        except PlanningError as error:
            memory.sent = None
            advice = f": {self._advice(report)}" if isinstance(error, UnreachableError) else ""
            packet = ControlPacket(
                report.id, report.start_time, Kind.REFUSED, reason=f"{error}{advice}"
            )
        return replace(packet, compute_time=self._stopwatch() - began)

    def predicted_path(self, memory: Memory) -> Array:
        """The states of the last plan, in the plant's coordinates."""
        sent, frame = memory.sent, self.problem.frame
        return np.array(
            [frame.state(error, sent.origin) for error in sent.plan.states] if sent else []
        )

    def _warm_up(self) -> None:
        """A solver's first call sets it up, which would double the time of the first packet."""
        direction = np.ones(self.problem.states)
        error = direction * math.sqrt(self.problem.handover_level / self.problem.level(direction))
        with suppress(PlanningError):
            plan = self.ocp.solve(error, persist=False)
            self.rule.choose(plan, Window(self._timing.shortest, self._timing.shortest))
            self.ocp.solve_from(error, plan.shifted(0.0))

    def _decide(
        self, report: PlantState, memory: Memory, persist: bool, has_time: Callable[[], bool]
    ) -> ControlPacket:
        problem, frame = self.problem, self.problem.frame
        if fault := report_fault(report, problem, self._timing):
            raise PlanningError(f"the plant's report was refused: {fault}")
        goal = np.array(report.goal)
        error = self._predict(report, frame.error(np.array(report.state), goal))
        state = frame.state(error, goal)
        error = frame.error(state, goal)  # brings a heading back within half a turn
        shortest, longest = self._timing.lengths(report.start_time - report.stamp)
        window = Window(min(shortest, longest), longest, has_time)
        packet = ControlPacket(
            report.id, report.start_time, Kind.PLANNED, start_state=tuple(state.tolist())
        )
        if report.local and not problem.has_left_terminal_region(error):
            return self._local(packet, error, window)

        target = problem.course.target(state, goal)
        origin = target.origin
        is_same_target = memory.sent is not None and np.array_equal(memory.sent.origin, origin)
        sent, memory.sent = memory.sent if is_same_target else None, None
        has_arrived = problem.is_in_terminal_region(error)
        try:
            plan = self._solve(
                frame.error(state, origin), report, sent, persist and not has_arrived
            )
        except PlanningError:
            if not has_arrived:
                raise
            return self._local(packet, error, window)  # here J* serves only the records
        if target.is_goal:
            packet = replace(packet, optimal_cost=plan.cost, decrease=_decrease(plan, report, sent))
        if has_arrived:
            return self._local(packet, error, window)

        hold = self.rule.choose(plan, window)
        memory.sent = _Sent(report, origin, plan, hold, float(hold.durations.sum()))
        return replace(
            packet,
            samples=tuple(v for sample in hold.samples for v in problem.saturate(sample).tolist()),
            durations=tuple(hold.durations.tolist()),
            stray_limit=min(hold.stray_limit, self._settings.trigger.max_stray or math.inf),
            cost_bound=hold.cost_bound if target.is_goal else math.inf,
            certified=hold.certified,
        )

    def _advice(self, report: PlantState) -> str:
        rule = self._settings.trigger.rule
        if self.problem.course.advice:
            return self.problem.course.advice
        if not report.last_packet or report.cause in (Cause.START, Cause.PUSHED_OUT):
            return "start nearer the goal, or raise ocp.horizon, terminal.level or the input limit"
        if rule == "predictive":
            return "a disturbance or the link let the plant drift here; lower trigger.max_stray"
        key = "shorten trigger.period" if rule == "periodic" else "raise trigger.lipschitz_cost"
        return f"the packets so far let the plant drift here; {key}, or use trigger.rule=predictive"

    def _predict(self, report: PlantState, error: Array) -> Array:
        """Remark 4: the error at the packet's start."""
        if not self._settings.link.compensate:
            return error
        samples = np.reshape(report.pending_samples, (-1, self.problem.inputs))
        for sample, duration in zip(samples, report.pending_durations, strict=True):
            error, _ = self._flow.advance(error, sample, duration)
        rest = report.start_time - report.stamp - sum(report.pending_durations)
        if rest > TIME_TOLERANCE:
            error, _ = self._flow.advance(error, self.problem.safe_law, rest)
        if not np.isfinite(error).all():
            raise PlanningError("the model's prediction from this state is not finite")
        return error

    def _solve(self, error: Array, report: PlantState, sent: _Sent | None, persist: bool) -> Plan:
        if sent is None:
            return self.ocp.solve(error, persist=persist)
        known = sent.hold.successor if sent.is_followed_by(report) else None
        if known is not None:
            guess = known.shifted(0.0)
        elif sent.is_followed_by(report):
            guess = sent.plan.shifted(sent.length)
        else:
            distances = [self.problem.distance(error, node) for node in sent.plan.states]
            guess = sent.plan.shifted(float(np.argmin(distances)) * sent.plan.step)
        error = self.problem.frame.nearest(error, guess.states[0])
        if known is not None and np.abs(error - known.states[0]).max() < _SAME_STATE:
            return replace(known, states=np.vstack([error, known.states[1:]]))
        return self.ocp.solve(error, guess, persist=persist)

    def _local(self, packet: ControlPacket, error: Array, window: Window) -> ControlPacket:
        """Remark 2's two dual modes."""
        terminal = self._settings.terminal
        if terminal.mode == "plant":
            return replace(packet, kind=Kind.HAND_OVER)
        duration = min(max(terminal.period, window.shortest), window.longest)
        sample = tuple(self.problem.local_law(error).tolist())
        return replace(packet, kind=Kind.LOCAL, samples=sample, durations=(duration,))


def _decrease(plan: Plan, report: PlantState, sent: _Sent | None) -> Decrease:
    if sent is None or not sent.is_followed_by(report):
        return Decrease.UNCHECKED
    kept = plan.cost <= sent.hold.cost_bound + _COST_TOLERANCE * sent.plan.cost
    return Decrease.HELD if kept else Decrease.VIOLATED
