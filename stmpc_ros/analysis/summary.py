"""The figures of one run, as data and as text."""

from collections.abc import Sequence
from dataclasses import InitVar, asdict, dataclass, field, replace
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from stmpc_ros.analysis.goals import Goal, attempts, goal_of
from stmpc_ros.analysis.model_fit import last_estimate, mean_held, model_warning
from stmpc_ros.analysis.route_packets import guided, names_waypoints
from stmpc_ros.analysis.tracking import tracking_figures
from stmpc_ros.analysis.trajectory import Trajectory, trajectory_of
from stmpc_ros.arrays import Array
from stmpc_ros.bags.codec import encode
from stmpc_ros.bags.run import Run
from stmpc_ros.bags.timeline import STAMP_RESOLUTION, Exchange, Timeline
from stmpc_ros.bags.values import count, finite, finite_list, held_samples, label, printable
from stmpc_ros.protocol.messages import (
    Cause,
    ControllerMessage,
    ControlPacket,
    Decrease,
    Kind,
    Message,
    Phase,
    PlantMessage,
    Status,
)
from stmpc_ros.protocol.reasons import lacks_certificate, read_reason

_MOST_GOALS, _MOST_STOPS = 50, 5  # in the text; the stops are for each goal
_HELD_WHOLE = 0.9  # of the planned length, below which the text gives the time really held


@dataclass(frozen=True)
class Step:
    """One planned packet. A list that the packet got wrong (its size, a NaN) is empty."""

    time: float  # when its first sample starts
    state: list[float]  # predicted for that time
    optimal_cost: float | None
    intervals: list[float]
    samples: list[list[float]]
    compute_time: float | None
    certified: bool
    decrease: str  # "held", "violated" or "unchecked": the cost decrease that this packet promised
    cause: str  # why the plant asked for it
    accepted: bool | None
    way_left: float | None = None  # m along its route; such a packet has no optimal_cost


@dataclass(frozen=True)
class Summary:
    """What a run achieved and what it sent. `docs/reference/formats.md` defines each field.

    Times are seconds from the first stamp. What the recording cannot tell is None.
    """

    reached: bool | None
    message: str
    final_state: list[float] | None
    duration: float | None
    handover_time: float | None
    packets: int
    mean_interval: float | None
    transmissions: int
    reports: int
    bytes_down: int
    bytes_up: int
    initial_cost: float | None
    cost_ratio: float | None
    uncertified: int
    decrease_violations: int
    early_reports: int
    lost_reports: int
    lost_packets: int
    round_trips: list[float]
    steps: list[Step]
    goals: list[Goal] = field(default_factory=list)
    statuses: int = 0
    status_bytes: int = 0  # part of bytes_up
    certifies: bool = True  # false for a baseline
    disturbance_seen: float | None = None
    bound_excess: float | None = None
    trajectory: InitVar[Trajectory | None] = None  # no field: it stays out of JSON, == and repr

    def __post_init__(self, trajectory: Trajectory | None) -> None:
        object.__setattr__(self, "trajectory", trajectory)

    @property
    def times(self) -> Array:
        """The rising times of the trace's rows; none if there is no trace."""
        return self._arrays().times

    @property
    def states(self) -> Array:
        """The true state, a row for each of `times`."""
        return self._arrays().states

    @property
    def inputs(self) -> Array:
        """The input that is commanded from each of `times` on."""
        return self._arrays().inputs

    def _arrays(self) -> Trajectory:
        return vars(self)["trajectory"] or trajectory_of((), 0.0)

    collisions: int | None = None
    least_clearance: float | None = None
    navigates: bool = False
    route_length: float | None = None
    sketches: int = 0
    sketch_bytes: int = 0  # part of bytes_up
    itineraries: int = 0
    itinerary_bytes: int = 0  # part of bytes_up
    orders: int = 0
    order_bytes: int = 0  # part of bytes_down
    receipts: int = 0
    receipt_bytes: int = 0  # part of bytes_up
    queue_notices: int = 0
    description_bytes: int = 0  # part of bytes_up
    mean_held: float | None = None
    model_warning: str = ""
    estimates: int = 0
    estimate_bytes: int = 0  # part of bytes_up
    estimated_parameters: list[float] | None = None
    estimated_load: list[float] | None = None
    requests: int = 0
    reference_tolerance: float | None = None
    reference_joined: float | None = None
    tracking_error: float | None = None
    rms_tracking_error: float | None = None

    def as_dict(self) -> dict[str, Any]:
        """Plain data that is strict JSON: no NaN and no infinity."""
        return asdict(self)

    def outcome(self) -> str:
        reason = f": {printable(self.message)}" if self.message else "."
        if self.reference_tolerance is not None and self.duration is not None:
            verdict = "followed" if self.reached else "not followed"
            return f"Reference {verdict}, in a run of {_seconds(self.duration)}{reason}"
        if self.reached is None and not self.statuses:
            return f"Outcome unknown (no plant_trace or robot_status){reason}"
        if len(self.goals) > 1:
            reached = sum(goal.outcome == "reached" for goal in self.goals)
            tally = f"{reached} of {len(self.goals)} goals reached in {_seconds(self.duration)}"
            if self.reached is None:
                return f"{tally}; no status tells of the last{reason}"
            if self.reached:
                return f"{tally}."
            return f"{tally}, but not the last{reason}" if reached else f"{tally}{reason}"
        if self.reached:
            return f"Goal reached after {_seconds(self.duration)}."
        return f"Goal not reached after {_seconds(self.duration)}{reason}"

    def text(self) -> str:
        rows = [f"  {name:<13}{value}" for name, value in self._rows() if value]
        return "\n".join([self.outcome(), *rows])

    def _rows(self) -> list[tuple[str, str]]:
        packets = f"{self.packets} planned"
        if self.mean_interval is not None:
            packets += f", {self.mean_interval:.3g} s long on average"
            if self.mean_held is not None and self.mean_held < _HELD_WHOLE * self.mean_interval:
                packets += f" but held for {self.mean_held:.3g} s"
        if self.handover_time is not None and len(self.goals) <= 1:
            packets += f"; hand-over at {_seconds(self.handover_time)}"
        cost = "" if self.initial_cost is None else f"J* {self.initial_cost:.4g} at the start"
        if self.cost_ratio is not None:
            cost += f", ratio {self.cost_ratio:.3f}"
        route = "" if self.route_length is None else f"{self.route_length:.2f} m at the start"
        down = _listed(
            (self.transmissions, "packet"),
            (self.orders, "order"),
            (self.queue_notices, "notice"),
            (self.requests, "request"),
        )
        up = _listed(
            (self.reports, "report"),
            (self.estimates, "estimate"),
            (self.sketches, "sketch"),
            (self.itineraries, "itinerary"),
            (self.receipts, "receipt"),
            (self.statuses, "status message"),
        )
        link = f"{down} down ({self.bytes_down:,} B), {up} up ({self.bytes_up:,} B)"
        if self.early_reports:
            link += f", {self.early_reports} early"
        lost = f"{count(self.lost_packets, 'packet')}, {count(self.lost_reports, 'report')}"
        promise = "the promised progress" if self.navigates else "the cost decrease"
        certificates = (
            f"{count(self.uncertified, 'uncertified packet')}, "
            f"{count(self.decrease_violations, 'violation')} of {promise}"
        )
        certificates = certificates if self.certifies else "none, as this rule is a baseline"
        if self.reference_tolerance is not None and self.certifies:
            certificates = count(self.uncertified, "uncertified packet")
        learned = ("parameters", self.estimated_parameters), ("load", self.estimated_load)
        seen = ""
        if self.disturbance_seen is not None:
            seen = f"at least {self.disturbance_seen:g}: disturbance.bound or the model is wrong"
        return [
            *self._goal_rows(),
            ("final state", _vector(self.final_state) if self.final_state else ""),
            ("contacts", self._contacts()),
            ("tracking", self._tracking()),
            ("packets", packets),
            ("estimate", ", ".join(f"{name} {_vector(each)}" for name, each in learned if each)),
            ("model", self.model_warning),
            ("route", route),
            ("cost", cost),
            ("certificates", certificates if self.packets else ""),
            ("disturbance", seen),
            ("bounds", f"exceeded by {self.bound_excess:.3g}" if self.bound_excess else ""),
            ("link", link),
            ("lost or late", lost if self.lost_packets or self.lost_reports else ""),
        ]

    def _tracking(self) -> str:
        if self.tracking_error is None:
            return ""
        figures = f"at most {self.tracking_error:.3g}, rms {self.rms_tracking_error:.3g}"
        if self.reference_joined is None:
            return f"never within {self.reference_tolerance:g}; error {figures}"
        joined = f"from {_seconds(self.reference_joined)} on"
        return f"error {figures} {joined}, for a tolerance of {self.reference_tolerance:g}"

    def _contacts(self) -> str:
        if self.collisions is None or self.least_clearance is None:
            return ""
        return (
            f"{count(self.collisions, 'collision')}, least clearance {self.least_clearance:.3f} m"
        )

    def _goal_rows(self) -> list[tuple[str, str]]:
        is_plain = not self.statuses or self.reference_tolerance is not None
        if len(self.goals) == 1 and not self.goals[0].stops and is_plain:
            return []  # the other lines say it all
        rows = []
        for number, goal in enumerate(self.goals[:_MOST_GOALS], 1):
            rows.append((f"goal {number}", _goal_line(goal)))
            for stop in (goal.stops or [])[:_MOST_STOPS]:
                length = "" if stop.duration is None else f" for {_seconds(stop.duration)}"
                rows.append(
                    ("", f"  stood at {_seconds(stop.time)}{length}: {printable(stop.reason)}")
                )
        if more := self.goals[_MOST_GOALS:]:
            rows.append(("", f"and {count(len(more), 'more goal')}"))
        return rows


class _Ending(NamedTuple):
    reached: bool | None = None
    state: Sequence[float] = ()
    duration: float | None = None
    reason: str = ""


def summarize(run: Run) -> Summary:
    timeline = Timeline(run)
    origin = timeline.origin
    goal_attempts = attempts(timeline)
    on_route = guided(run, timeline.exchanges, goal_attempts)
    steps = [_step(e, origin, e.packet in on_route) for e in timeline.of_kind(Kind.PLANNED)]
    lengths = [sum(step.intervals) for step in steps if step.intervals]
    goals = [goal_of(attempt, timeline) for attempt in goal_attempts]
    ending = _ending(timeline, goals)
    gaps = [row.least_clearance for row in run.contacts if finite(row.least_clearance) is not None]
    seen = [read_reason(packet.reason).disturbance for packet in run.packets]
    seen += [row.disturbance for row in run.excesses]
    hand_overs = timeline.hand_overs()
    initial_cost = _initial_cost(timeline, on_route)
    summary = Summary(
        reached=ending.reached,
        message=_failure(timeline, ending),
        final_state=finite_list(ending.state) or None,
        duration=ending.duration,
        handover_time=float(hand_overs[0].packet.start_time - origin) if hand_overs else None,
        packets=len(steps),
        mean_interval=fmean(lengths) if lengths else None,
        transmissions=len(run.packets),
        reports=len(run.reports),
        bytes_down=_size(run.of(ControllerMessage)),
        bytes_up=_size(run.of(PlantMessage)),
        initial_cost=initial_cost,
        cost_ratio=None if on_route else _cost_ratio(timeline, initial_cost),
        certifies=not steps or any(p.certified or lacks_certificate(p) for p in run.packets),
        disturbance_seen=max((each for each in seen if each and 0 < each < np.inf), default=None),
        uncertified=sum(not step.certified for step in steps),
        decrease_violations=sum(step.decrease == "violated" for step in steps),
        early_reports=sum(report.cause == Cause.STRAYED for report in timeline.reports),
        lost_reports=timeline.lost_reports(),
        lost_packets=timeline.lost_packets(),
        round_trips=[float(t) for t in timeline.round_trips() if finite(t) is not None],
        steps=steps,
        goals=goals,
        statuses=len(run.statuses),
        status_bytes=_size(run.statuses),
        navigates=bool(on_route),
        route_length=next((step.way_left for step in steps if step.way_left is not None), None),
        sketches=len(run.sketches),
        sketch_bytes=_size(run.sketches),
        itineraries=len(run.itineraries),
        itinerary_bytes=_size(run.itineraries),
        orders=len(run.orders),
        order_bytes=_size(run.orders),
        receipts=len(run.receipts),
        receipt_bytes=_size(run.receipts),
        queue_notices=len(run.notices),
        description_bytes=_size(run.descriptions),
        collisions=max((row.collisions for row in run.contacts), default=None),
        least_clearance=min(gaps, default=None),
        bound_excess=max((e.excess for e in run.excesses if 0 <= e.excess < np.inf), default=None),
        trajectory=(trajectory := trajectory_of(timeline.trace, origin)),
        mean_held=mean_held(timeline),
        estimates=len(run.estimates),
        estimate_bytes=_size(run.estimates),
        requests=len(run.requests),
    )
    findings = last_estimate(run) | tracking_figures(run, timeline, summary.message)
    warning = "" if on_route else model_warning(run, timeline, summary.disturbance_seen)
    return replace(summary, trajectory=trajectory, model_warning=warning, **findings)


def progress_line(packet: ControlPacket, origin_time: float, is_guided: bool = False) -> str:
    is_guided = is_guided or names_waypoints(packet)
    parts = [f"{packet.start_time - origin_time:8.2f} s", f"#{packet.report_id:<4}"]
    parts.append(f"{label(Kind, packet.kind).replace('_', '-'):<9}")
    if intervals := held_samples(packet)[0]:
        parts.append(f"{count(len(intervals), 'sample')} for {sum(intervals):6.3f} s")
    if finite(packet.optimal_cost) is not None:
        cost = packet.optimal_cost
        parts.append(f"{cost:6.2f} m left" if is_guided else f"J* {cost:<8.4g}")
    if packet.kind == Kind.PLANNED:
        parts.append(f"{packet.compute_time * 1e3:6.1f} ms")
        if lacks_certificate(packet):
            parts.append("uncertified")
    if packet.decrease == Decrease.VIOLATED:
        parts.append("less progress than promised" if is_guided else "cost decrease violated")
    parts.append(printable(packet.reason))
    return "  ".join(parts).rstrip()


def _size(messages: Sequence[Message]) -> int:
    return sum(len(encode(message)) for message in messages)


def _listed(first: tuple[int, str], *others: tuple[int, str]) -> str:
    *head, last = [count(*first), *(count(number, noun) for number, noun in others if number)]
    return f"{', '.join(head)} and {last}" if head else last


def _step(exchange: Exchange, origin: float, is_guided: bool) -> Step:
    packet = exchange.packet
    intervals, samples = held_samples(packet)
    return Step(
        time=float(packet.start_time - origin),
        state=finite_list(packet.start_state),
        optimal_cost=None if is_guided else finite(packet.optimal_cost),
        intervals=intervals,
        samples=samples,
        compute_time=finite(packet.compute_time),
        certified=bool(packet.certified),
        decrease=label(Decrease, exchange.decrease),
        cause=label(Cause, exchange.report.cause) if exchange.report else "unknown",
        accepted=exchange.accepted,
        way_left=finite(packet.optimal_cost) if is_guided else None,
    )


def _goal_line(goal: Goal) -> str:
    outcome = "outcome unknown" if goal.outcome == "unknown" else goal.outcome
    if goal.duration is not None:
        outcome += f" after {_seconds(goal.duration)}"
    parts = [
        f"{_vector(goal.target)} at {_seconds(goal.time)}: {outcome}",
        count(goal.packets, "packet"),
    ]
    if goal.stops is not None:
        parts.append(count(len(goal.stops), "stop"))
    return ", ".join(parts) + (f"; {printable(goal.reason)}" if goal.reason else "")


def _ending(timeline: Timeline, goals: list[Goal]) -> _Ending:
    """By the trace, which has the true state; else by the robot's own word."""
    if timeline.trace:
        row = timeline.last_row()
        reached = bool(row.status == Status.ARRIVED)
        return _Ending(reached, row.state, float(row.stamp - timeline.origin), row.note)
    if not timeline.statuses:
        return _Ending()
    status = timeline.statuses[-1]
    state = () if status.phase == Phase.DRIVING else status.state
    if goals and (goal := goals[-1]).duration is not None:
        return _Ending(goal.outcome == "reached", state, goal.time + goal.duration, goal.reason)
    last_heard = max([status.stamp, *(report.stamp for report in timeline.reports[-1:])])
    if goals and goals[-1].outcome == "unknown":
        return _Ending(duration=float(last_heard - timeline.origin))
    reason = goals[-1].reason if goals else status.reason
    return _Ending(False, state, float(last_heard - timeline.origin), reason)


def _failure(timeline: Timeline, ending: _Ending) -> str:
    if ending.reached:
        return ""
    if ending.reason:
        return ending.reason
    if timeline.exchanges and timeline.exchanges[-1].packet.kind == Kind.REFUSED:
        return timeline.exchanges[-1].packet.reason
    return "" if ending.reached is None else "the run was interrupted"


def _first_with_cost(*choices: list[Exchange]) -> ControlPacket | None:
    packets = (exchange.packet for exchanges in choices for exchange in exchanges)
    return next((packet for packet in packets if finite(packet.optimal_cost) is not None), None)


def _initial_cost(timeline: Timeline, on_route: set[ControlPacket]) -> float | None:
    answers = [e for e in timeline.exchanges if e.packet.kind != Kind.REFUSED]
    first = [exchange for exchange in answers if exchange.applied] or answers
    return (
        finite(first[0].packet.optimal_cost) if first and first[0].packet not in on_route else None
    )


def _cost_ratio(timeline: Timeline, initial_cost: float | None) -> float | None:
    planned = [exchange for exchange in timeline.of_kind(Kind.PLANNED) if exchange.applied]
    # Over the network only the first local packet carries J*, and that one may be lost.
    end = _first_with_cost(timeline.hand_overs()[:1], timeline.of_kind(Kind.LOCAL))
    if not planned or not end or not initial_cost or not timeline.trace:
        return None
    start_time = planned[0].packet.start_time
    # The J* of one goal says nothing about another.
    goals = {r.goal for r in timeline.reports if start_time <= r.start_time <= end.start_time}
    if len(goals) > 1:
        return None
    stamps = [row.stamp for row in timeline.trace]
    first, last = stamps[0] - STAMP_RESOLUTION, stamps[-1] + STAMP_RESOLUTION
    if not first <= start_time <= end.start_time <= last:
        return None
    before, after = np.interp(
        [start_time, end.start_time], stamps, [row.cost for row in timeline.trace]
    ).tolist()
    return finite((after - before + end.optimal_cost) / initial_cost)


def _seconds(time: float | None) -> str:
    """A fast plant's whole run is shorter than a hundredth of a second."""
    return f"{time:.3g} s" if time and abs(time) < 0.01 else f"{time:.2f} s"


def _vector(values: Sequence[float]) -> str:
    return f"[{', '.join(f'{value:.4g}' for value in values)}]"
