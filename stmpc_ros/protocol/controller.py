"""Answers one report of a plant with one packet of samples: the paper's Algorithm 2."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.plan import Guess, Plan
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.targets import RouteSegment
from stmpc_ros.errors import PlanningError, UnreachableError
from stmpc_ros.protocol.checks import TIME_TOLERANCE, report_fault
from stmpc_ros.protocol.messages import Cause, ControlPacket, Decrease, Kind, PlantState
from stmpc_ros.protocol.reasons import REFERENCE_ENDED, as_tracking, with_disturbance
from stmpc_ros.protocol.reported_disturbance import ReportedDisturbance
from stmpc_ros.protocol.session import PlantSession, SentPacket
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.protocol.tracking import prepare_tracking
from stmpc_ros.solver.compiler import is_compiling
from stmpc_ros.synthesis.trigger_rule import build_ocp, build_rule
from stmpc_ros.triggers.fallback import Fallback
from stmpc_ros.triggers.rules import HeldSamples, LengthLimits

_SAME_STATE = 2e-5  # of the root of J: nearer than this, two states have one plan
# In virtual time the budget grows by this while the solver is interpreted, so that a run does not
# depend on when the compiler ends.
_INTERPRETED = 20


def refusal(report: PlantState, reason: str) -> ControlPacket:
    return ControlPacket(report.id, report.start_time, Kind.REFUSED, reason=reason)


class ControllerProtocol:
    """Serves any number of like plants, each with a `PlantSession` of its own."""

    def __init__(
        self,
        settings: Settings,
        problem: Problem,
        timing: Timing,
        stopwatch: Callable[[], float] = time.perf_counter,
        *,
        virtual: bool = False,
    ) -> None:
        self.problem, self.settings, self.timing = problem, settings, timing
        self._stopwatch, self._is_virtual = stopwatch, virtual
        self._flow = Flow(problem)
        self._reported_disturbance = ReportedDisturbance(
            problem, self._flow, settings.disturbance.bound
        )
        if problem.holds_goal:
            self.ocp = build_ocp(settings, problem, timing.lead)
            self.rule = build_rule(settings, self.ocp)
            self._fallback = Fallback(self.ocp, self._flow, settings.trigger.samples)

    def answer(
        self, report: PlantState, session: PlantSession, *, persist: bool = True
    ) -> ControlPacket:
        """A packet, or a refusal with its reason. See `Ocp.solve` for `persist`."""
        began, budget = self._stopwatch(), self.settings.trigger.compute_budget
        deadline = began + budget * (_INTERPRETED if self._is_virtual and is_compiling() else 1)
        try:
            packet = self._decide(report, session, persist, lambda: self._stopwatch() < deadline)
        except PlanningError as error:
            session.sent = None
            advice = self._advice(report) if isinstance(error, UnreachableError) else ""
            packet = refusal(report, f"{error}: {advice}" if advice else str(error))
        packet = as_tracking(packet) if session.tracking else packet
        return replace(packet, compute_time=self._stopwatch() - began)

    def predicted_path(self, session: PlantSession) -> Array:
        """The states of the last plan, in the plant's coordinates."""
        if session.tracking:
            return session.tracking.prediction()
        if session.guidance and (path := session.guidance.prediction()) is not None:
            return path
        sent, frame = session.sent, self.problem.frame
        return np.array(
            [frame.state(error, sent.origin) for error in sent.plan.states] if sent else []
        )

    def least_disturbance(self, report: PlantState, sent: SentPacket) -> float:
        """That explains a report after a packet of this controller. Zero if the bound does."""
        if not self.settings.link.compensate or report_fault(report, self.problem, self.timing):
            return 0.0
        frame = self.problem.frame
        with suppress(PlanningError):
            error = frame.error(self._start_state(report), sent.origin)
            return self._reported_disturbance.least(sent, report, error)
        return 0.0

    def warm_up(self) -> None:
        """A solver's first call sets it up, which would double the time of the first packet."""
        if self.settings.expects_reference:
            prepare_tracking(self.problem, self.settings.trigger.samples)
        if not self.problem.holds_goal:
            return
        direction = np.ones(self.problem.states)
        error = direction * math.sqrt(self.problem.handover_level / self.problem.level(direction))
        with suppress(PlanningError):
            plan = self.ocp.solve(error, persist=False)
            self.rule.choose(plan, LengthLimits(self.timing.shortest, self.timing.shortest))
            self.ocp.solve_from(error, plan.shifted(0.0))

    def _decide(
        self, report: PlantState, session: PlantSession, persist: bool, has_time: Callable[[], bool]
    ) -> ControlPacket:
        problem, frame = self.problem, self.problem.frame
        if fault := report_fault(report, problem, self.timing):
            raise PlanningError(f"the plant's report was refused: {fault}")
        goal, state = np.array(report.goal), self._start_state(report)
        error = frame.error(state, goal)  # brings a heading back within half a turn
        lead = report.start_time - report.stamp
        shortest, longest = self.timing.lengths(lead)
        window = LengthLimits(min(shortest, longest), longest, has_time, lead)
        packet = ControlPacket(
            report.id, report.start_time, Kind.PLANNED, start_state=tuple(state.tolist())
        )
        if session.tracking and session.tracking.has_ended(problem, report, state):
            session.follow(None)
            return replace(packet, kind=Kind.HAND_OVER, reason=REFERENCE_ENDED)
        if session.tracking:
            window = replace(window, longest=max(self.timing.longest_tracking, window.shortest))
            delay = session.estimate.delay if session.estimate else 0.0
            trigger = self.settings.trigger
            return self._filled(
                packet, session.tracking.packet(problem, trigger, report, state, window, delay)
            )
        if not problem.holds_goal:
            raise PlanningError("the model has no equilibrium at its goal, so it needs a reference")
        if session.guidance and (
            segment := session.guidance.next_segment(
                state, goal, report.start_time, window.shortest, window.longest
            )
        ):
            session.sent = None
            return self._guided(packet, segment)
        if report.local and not problem.has_left_terminal_region(error):
            return self._local(packet, error, window)

        target = problem.course.target(state, goal)
        origin = target.origin
        is_same_target = session.sent is not None and np.array_equal(session.sent.origin, origin)
        sent, session.sent = session.sent if is_same_target else None, None
        from_origin, has_arrived = frame.error(state, origin), problem.is_in_terminal_region(error)
        if sent and self.settings.link.compensate and not sent.is_outdated:
            seen = self._reported_disturbance.least(sent, report, from_origin)
            packet = with_disturbance(packet, seen)
        try:
            plan, hold = self._plan(from_origin, report, sent, window, persist, has_arrived)
        except PlanningError:
            if not has_arrived:
                raise
            return self._local(packet, error, window)  # here J* serves only the records
        if target.is_goal:
            cost = math.inf if hold else plan.cost
            decrease = sent.decrease(report, cost) if sent else Decrease.UNCHECKED
            packet = replace(packet, optimal_cost=cost, decrease=decrease)
        if has_arrived:
            return self._local(packet, error, window)

        trip_cost = sent.trip_cost if sent else plan.cost
        is_carrying_on = sent and hold and plan is sent.plan
        hold = hold or self.rule.choose(plan, replace(window, trip_cost=trip_cost))
        session.sent = sent if is_carrying_on else SentPacket(report, origin, plan, hold, trip_cost)
        return self._filled(packet, hold if target.is_goal else replace(hold, cost_bound=math.inf))

    def _filled(self, packet: ControlPacket, hold: HeldSamples) -> ControlPacket:
        return replace(
            packet,
            samples=tuple(v for u in hold.samples for v in self.problem.saturate(u).tolist()),
            durations=tuple(hold.durations.tolist()),
            stray_limit=min(hold.stray_limit, self.settings.trigger.max_stray or math.inf),
            cost_bound=hold.cost_bound,
            certified=hold.certified,
            reason="; ".join(filter(None, (packet.reason, hold.reason))),
        )

    def _guided(self, packet: ControlPacket, segment: RouteSegment) -> ControlPacket:
        decreases = {None: Decrease.UNCHECKED, True: Decrease.HELD, False: Decrease.VIOLATED}
        return replace(
            packet,
            kind=Kind.PLANNED if len(segment.durations) else Kind.HAND_OVER,
            samples=tuple(segment.samples.ravel().tolist()),
            durations=tuple(segment.durations.tolist()),
            stray_limit=segment.stray_limit,
            optimal_cost=segment.cost,
            cost_bound=segment.cost_bound,
            certified=segment.certified,
            decrease=decreases[segment.kept_bound],
            reason=segment.note,
        )

    def _plan(
        self,
        error: Array,
        report: PlantState,
        sent: SentPacket | None,
        window: LengthLimits,
        persist: bool,
        has_arrived: bool,
    ) -> tuple[Plan, HeldSamples | None]:
        """The solution of Problem 1; or, with its packet, a plan to fall back on."""
        guess = self._guess(error, report, sent) if sent else None
        error = self.problem.frame.nearest(error, guess.states[0]) if guess else error
        known = sent.hold.successor if sent and sent.is_followed_by(report) else None
        if known and self.problem.distance(error, known.states[0]) < _SAME_STATE * known.cost**0.5:
            return replace(known, states=np.vstack([error, known.states[1:]])), None
        # A plant that is under way cannot wait for every attempt.
        can_fall_back = not has_arrived and (sent is not None or self.ocp.overshoot(error) > 0)
        try:
            insists = persist and not (has_arrived or can_fall_back)
            return self.ocp.solve(error, guess, persist=insists), None
        except PlanningError:
            if not can_fall_back:
                raise
            if found := self._fall_back(error, report, sent, guess, window):
                return found
            if not persist:
                raise
        return self.ocp.solve(error, guess), None

    def _guess(self, error: Array, report: PlantState, sent: SentPacket) -> Guess:
        if not sent.is_followed_by(report):
            distances = [self.problem.distance(error, node) for node in sent.plan.states]
            return sent.plan.shifted(float(np.argmin(distances)) * sent.plan.step)
        if sent.hold.successor:
            return sent.hold.successor.shifted(0.0)
        return sent.hold.guess or sent.plan.shifted(sent.length)

    def _fall_back(
        self,
        error: Array,
        report: PlantState,
        sent: SentPacket | None,
        guess: Guess | None,
        window: LengthLimits,
    ) -> tuple[Plan, HeldSamples | None] | None:
        if found := self._fallback.go_back(error, guess, window):
            plan = self.ocp.solve_from(error, found[0].shifted(0.0))  # it may be a better guess
            return (plan, None) if plan else found
        if sent is None or not sent.hold.certified or sent.hold.successor is None:
            return None
        elapsed = sent.elapsed(report)
        if elapsed > sent.length - TIME_TOLERANCE:
            verified, elapsed = sent.hold.successor, max(elapsed - sent.length, 0.0)
        else:
            verified = sent.plan
        hold = self._fallback.carry_on(error, verified, elapsed, window) if elapsed >= 0 else None
        return (sent.plan, hold) if hold else None

    def _advice(self, report: PlantState) -> str:
        rule = self.settings.trigger.rule
        if self.problem.course.advice:
            return self.problem.course.advice
        if not report.last_packet or report.cause in (Cause.START, Cause.PUSHED_OUT):
            return ""  # the error names the limit that binds
        if rule == "predictive":
            return "a disturbance or the link let the plant drift here; lower trigger.max_stray"
        key = "shorten trigger.period" if "periodic" in rule else "raise trigger.lipschitz_cost"
        key = "lower trigger.max_interval or trigger.max_stray" if rule == "event" else key
        return f"the packets so far let the plant drift here; {key}, or use trigger.rule=predictive"

    def _start_state(self, report: PlantState) -> Array:
        """Remark 4: the state at the packet's start."""
        frame, goal = self.problem.frame, np.array(report.goal)
        error = frame.error(np.array(report.state), goal)
        if not self.settings.link.compensate:
            return frame.state(error, goal)
        samples = np.reshape(report.pending_samples, (-1, self.problem.inputs))
        for sample, duration in zip(samples, report.pending_durations, strict=True):
            error, _ = self._flow.advance(error, sample, duration)
        rest = report.start_time - report.stamp - sum(report.pending_durations)
        if rest > TIME_TOLERANCE:
            error, _ = self._flow.advance(error, self.problem.safe_law, rest)
        if not np.isfinite(error).all():
            raise PlanningError("the model's prediction from this state is not finite")
        return frame.state(error, goal)

    def _local(self, packet: ControlPacket, error: Array, window: LengthLimits) -> ControlPacket:
        """Remark 2's two dual modes."""
        terminal = self.settings.terminal
        if terminal.mode == "plant":
            return replace(packet, kind=Kind.HAND_OVER)
        duration = min(max(terminal.period, window.shortest), window.longest)
        sample = tuple(self.problem.local_law(error).tolist())
        return replace(packet, kind=Kind.LOCAL, samples=sample, durations=(duration,))
