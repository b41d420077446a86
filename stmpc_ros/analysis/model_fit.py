"""What a recorded run shows of its model: the estimates, and packets that were cut short."""

import math
from statistics import fmean
from typing import Any

from stmpc_ros.bags.run import Run
from stmpc_ros.bags.timeline import Timeline
from stmpc_ros.bags.values import finite_list, held_samples
from stmpc_ros.protocol.messages import Cause, Kind, Status

# A run chatters if this many reports were not due, and packets were held for less than this share.
_MANY_REPORTS, _CUT_SHORT = 10, 0.5


def last_estimate(run: Run) -> dict[str, Any]:
    if not run.estimates:
        return {}
    last = max(run.estimates, key=lambda estimate: estimate.stamp)
    load = finite_list(last.load)
    return {
        "estimated_parameters": finite_list(last.parameters) or None,
        "estimated_load": load if any(load) else None,
    }


def mean_held(timeline: Timeline) -> float | None:
    """The mean time from a planned packet's start until it ended or the next one took over."""
    spans = _spans(timeline)
    return fmean(held for held, _ in spans) if spans else None


def model_warning(run: Run, timeline: Timeline, disturbance_seen: float | None) -> str:
    """For a run that chatters, unless the declared disturbance or an estimate explains that."""
    unasked = sum(report.cause in (Cause.STRAYED, Cause.PUSHED_OUT) for report in timeline.reports)
    held, planned = map(sum, zip(*_spans(timeline), (0.0, 0.0), strict=True))
    is_declared = run.parameters.get("disturbance.bound") and disturbance_seen is None
    has_arrived = bool(timeline.trace) and timeline.last_row().status == Status.ARRIVED
    is_explained = is_declared or (has_arrived and run.estimates and not run.references)
    if unasked < _MANY_REPORTS or held >= _CUT_SHORT * planned or is_explained:
        return ""
    remedy = "set estimator.load, or estimator.noise for a noisy sensor"
    if run.estimates:
        remedy = (
            "a constant load does not explain it; learn estimator.parameters, or mend the model"
        )
    return (
        f"the model is wrong: the plant reported early {unasked} times, and held its packets for "
        f"{held / planned:.0%} of their length; {remedy}"
    )


def _spans(timeline: Timeline) -> list[tuple[float, float]]:
    """How long each planned packet was held, and how long it was planned for."""
    taken = [e for e in timeline.exchanges if e.applied and e.packet.kind != Kind.REFUSED]
    spans = []
    for exchange, following in zip(taken, [*taken[1:], None], strict=False):
        packet, length = exchange.packet, sum(held_samples(exchange.packet)[0])
        end = min(following.takes_over_at if following else math.inf, packet.start_time + length)
        if packet.kind == Kind.PLANNED and length and math.isfinite(end - exchange.takes_over_at):
            spans.append((max(float(end - exchange.takes_over_at), 0.0), length))
    return spans
