"""The reference of a recorded run, and how far the plant was from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.bags.run import Run
from stmpc_ros.bags.timeline import Timeline
from stmpc_ros.protocol.messages import ReferenceTrace, Status
from stmpc_ros.protocol.reasons import read_reason
from stmpc_ros.tracking.reference import first_settled


@dataclass(frozen=True)
class Followed:
    """Times count from the run's first stamp. The errors are at the rows of the plant's trace."""

    states: list[int]
    tolerance: float
    times: Array
    values: Array  # a row for each of `times`
    error_times: Array
    errors: Array


def followed(run: Run, timeline: Timeline) -> Followed | None:
    """Without a trace, the errors are those of the reports."""
    parts = sorted(filter(_is_whole, run.references), key=lambda part: part.stamp)
    parts = [part for part in parts if part.states == parts[0].states]
    if not parts:
        return None
    states, tolerance = list(parts[0].states), np.array(parts[-1].tolerance)
    tables = []
    for part, until in zip(parts, [*(each.stamp for each in parts[1:]), np.inf], strict=True):
        times = part.stamp + np.array(part.times)
        tables.append(np.column_stack([times, np.reshape(part.values, (len(times), -1))]))
        tables[-1] = tables[-1][times < until]
    table = np.vstack(tables)
    rows = [
        (row.stamp, *(row.state[index] for index in states))
        for row in timeline.trace or timeline.reports
        if len(row.state) > max(states) and _is_covered(parts, row.stamp)
    ]
    known = np.reshape([row for row in rows if np.isfinite(row).all()], (-1, 1 + len(states)))
    wanted = np.column_stack([np.interp(known[:, 0], table[:, 0], each) for each in table.T[1:]])
    errors = np.linalg.norm((known[:, 1:] - wanted) * (tolerance.min() / tolerance), axis=1)
    table = table[table[:, 0] <= known[-1, 0]] if len(known) and timeline.trace else table
    times = table[:, 0] - timeline.origin, known[:, 0] - timeline.origin
    return Followed(states, float(tolerance.min()), times[0], table[:, 1:], times[1], errors)


def tracking_figures(run: Run, timeline: Timeline, failure: str) -> dict[str, Any]:
    """The summary's fields for a run along a reference. `failure` is what ended it, if anything."""
    if (found := followed(run, timeline)) is None or not len(found.errors):
        return {}
    horizon = run.parameters.get("ocp.horizon")
    horizon = horizon if isinstance(horizon, float) else float(np.ptp(found.error_times)) / 4
    joined = first_settled(found.error_times, found.errors <= found.tolerance, horizon)
    reasons = [read_reason(packet.reason) for packet in run.packets]
    errors, tolerance = found.errors[joined:], found.tolerance
    message = next((each.text for each in reasons if each.is_beyond_limits), "")
    is_near = bool(errors[-1] <= tolerance)
    if not (is_near or message):
        message = f"it ends {errors[-1]:.3g} from the reference"
    has_failed = bool(timeline.trace) and timeline.trace[-1].status == Status.FAILED
    return {
        "reached": is_near and not (has_failed or message),
        "message": failure if has_failed else message,
        "reference_tolerance": tolerance,
        "reference_joined": None if joined is None else float(found.error_times[joined]),
        "tracking_error": float(errors.max()),
        "rms_tracking_error": float(np.sqrt(np.mean(errors**2))),
    }


def _is_whole(part: ReferenceTrace) -> bool:
    size, numbers = len(part.states), np.array([*part.times, *part.values, *part.tolerance])
    has_sizes = len(part.values) == size * len(part.times) > 0 and len(part.tolerance) == size
    return has_sizes and bool((np.abs(numbers) < 1e12).all()) and min(part.tolerance) > 0


def _is_covered(parts: list[ReferenceTrace], time: float) -> bool:
    return parts[0].stamp <= time <= parts[-1].stamp + parts[-1].times[-1]
