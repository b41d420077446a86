"""The figures of one run, as data and as text."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any

import numpy as np

from stmpc_ros.protocol.messages import Cause, ControlPacket, Decrease, Kind, Status
from stmpc_ros.recording.codec import encode
from stmpc_ros.recording.run import Run
from stmpc_ros.recording.timeline import Exchange, Timeline
from stmpc_ros.recording.values import count, finite, finite_list, held_samples, label, printable

# A stamp near the wall clock is exact to no better than this, in s.
_STAMP_RESOLUTION = 1e-6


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


@dataclass(frozen=True)
class Summary:
    """What a run achieved and what it sent. `docs/bags.md` defines each field.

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

    def as_dict(self) -> dict[str, Any]:
        """Plain data that is strict JSON: no NaN and no infinity."""
        return asdict(self)

    def outcome(self) -> str:
        reason = f": {printable(self.message)}" if self.message else "."
        if self.reached is None:
            return f"Outcome unknown (no plant_trace){reason}"
        if self.reached:
            return f"Goal reached after {self.duration:.2f} s."
        return f"Goal not reached after {self.duration:.2f} s{reason}"

    def text(self) -> str:
        rows = [f"  {name:<13}{value}" for name, value in self._rows() if value]
        return "\n".join([self.outcome(), *rows])

    def _rows(self) -> list[tuple[str, str]]:
        packets = f"{self.packets} planned"
        if self.mean_interval is not None:
            packets += f", {self.mean_interval:.3g} s long on average"
        if self.handover_time is not None:
            packets += f"; hand-over at {self.handover_time:.2f} s"
        cost = "" if self.initial_cost is None else f"J* {self.initial_cost:.4g} at the start"
        if self.cost_ratio is not None:
            cost += f", ratio {self.cost_ratio:.3f}"
        link = (
            f"{count(self.transmissions, 'packet')} down ({self.bytes_down:,} B), "
            f"{count(self.reports, 'report')} up ({self.bytes_up:,} B)"
        )
        if self.early_reports:
            link += f", {self.early_reports} early"
        lost = f"{count(self.lost_packets, 'packet')}, {count(self.lost_reports, 'report')}"
        certificates = (
            f"{count(self.uncertified, 'uncertified packet')}, "
            f"{count(self.decrease_violations, 'violation')} of the cost decrease"
        )
        return [
            ("final state", _vector(self.final_state) if self.final_state else ""),
            ("packets", packets),
            ("cost", cost),
            ("certificates", certificates if self.packets else ""),
            ("link", link),
            ("lost or late", lost if self.lost_packets or self.lost_reports else ""),
        ]


def summarize(run: Run) -> Summary:
    timeline = Timeline(run)
    origin = timeline.origin
    steps = [_step(exchange, origin) for exchange in timeline.of_kind(Kind.PLANNED)]
    lengths = [sum(step.intervals) for step in steps if step.intervals]
    last = timeline.trace[-1] if timeline.trace else None
    hand_overs = timeline.hand_overs()
    initial_cost = _initial_cost(timeline)
    return Summary(
        reached=bool(last.status == Status.ARRIVED) if last else None,
        message=_failure(timeline),
        final_state=(finite_list(last.state) or None) if last else None,
        duration=float(last.stamp - origin) if last else None,
        handover_time=float(hand_overs[0].packet.start_time - origin) if hand_overs else None,
        packets=len(steps),
        mean_interval=fmean(lengths) if lengths else None,
        transmissions=len(run.packets),
        reports=len(run.reports),
        bytes_down=sum(len(encode(packet)) for packet in run.packets),
        bytes_up=sum(len(encode(report)) for report in run.reports),
        initial_cost=initial_cost,
        cost_ratio=_cost_ratio(timeline, initial_cost),
        uncertified=sum(not step.certified for step in steps),
        decrease_violations=sum(step.decrease == "violated" for step in steps),
        early_reports=sum(report.cause == Cause.STRAYED for report in timeline.reports),
        lost_reports=timeline.lost_reports(),
        lost_packets=timeline.lost_packets(),
        round_trips=[float(t) for t in timeline.round_trips() if finite(t) is not None],
        steps=steps,
    )


def progress_line(packet: ControlPacket, origin_time: float) -> str:
    parts = [f"{packet.start_time - origin_time:8.2f} s", f"#{packet.report_id:<4}"]
    parts.append(f"{label(Kind, packet.kind).replace('_', '-'):<9}")
    if intervals := held_samples(packet)[0]:
        parts.append(f"{count(len(intervals), 'sample')} for {sum(intervals):6.3f} s")
    if finite(packet.optimal_cost) is not None:
        parts.append(f"J* {packet.optimal_cost:<8.4g}")
    if packet.kind == Kind.PLANNED:
        parts.append(f"{packet.compute_time * 1e3:6.1f} ms")
        if not packet.certified:
            parts.append("uncertified")
    if packet.decrease == Decrease.VIOLATED:
        parts.append("cost decrease violated")
    parts.append(printable(packet.reason))
    return "  ".join(parts).rstrip()


def _step(exchange: Exchange, origin: float) -> Step:
    packet = exchange.packet
    intervals, samples = held_samples(packet)
    return Step(
        time=float(packet.start_time - origin),
        state=finite_list(packet.start_state),
        optimal_cost=finite(packet.optimal_cost),
        intervals=intervals,
        samples=samples,
        compute_time=finite(packet.compute_time),
        certified=bool(packet.certified),
        decrease=label(Decrease, exchange.decrease),
        cause=label(Cause, exchange.report.cause) if exchange.report else "unknown",
        accepted=exchange.accepted,
    )


def _failure(timeline: Timeline) -> str:
    last = timeline.trace[-1] if timeline.trace else None
    if last and last.status == Status.ARRIVED:
        return ""
    if last and last.note:
        return last.note
    if timeline.exchanges and timeline.exchanges[-1].packet.kind == Kind.REFUSED:
        return timeline.exchanges[-1].packet.reason
    return "the run was interrupted" if last else ""


def _first_with_cost(*choices: list[Exchange]) -> ControlPacket | None:
    packets = (exchange.packet for exchanges in choices for exchange in exchanges)
    return next((packet for packet in packets if finite(packet.optimal_cost) is not None), None)


def _initial_cost(timeline: Timeline) -> float | None:
    answers = [e for e in timeline.exchanges if e.packet.kind != Kind.REFUSED]
    first = [exchange for exchange in answers if exchange.applied] or answers
    return finite(first[0].packet.optimal_cost) if first else None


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
    first, last = stamps[0] - _STAMP_RESOLUTION, stamps[-1] + _STAMP_RESOLUTION
    if not first <= start_time <= end.start_time <= last:
        return None
    before, after = np.interp(
        [start_time, end.start_time], stamps, [row.cost for row in timeline.trace]
    ).tolist()
    return finite((after - before + end.optimal_cost) / initial_cost)


def _vector(values: Sequence[float]) -> str:
    return f"[{', '.join(f'{value:.4g}' for value in values)}]"
