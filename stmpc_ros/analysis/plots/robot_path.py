"""Reconstructs a real robot's path between its reports, from the samples that it held."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence

import numpy as np

from stmpc_ros.analysis.goals import attempts
from stmpc_ros.analysis.plots.applied_inputs import AppliedInputs
from stmpc_ros.arrays import Array
from stmpc_ros.bags.run import Run
from stmpc_ros.bags.timeline import STAMP_RESOLUTION, Timeline
from stmpc_ros.bags.values import finite_list
from stmpc_ros.geometry.arcs import roll
from stmpc_ros.protocol.messages import Kind, PlantState

_LONGEST_PACKET = 1000.0  # m; no robot's is longer, and a damaged one must not fill the memory


def predicted_way(run: Run, timeline: Timeline, states: Array) -> Array:
    """The trace, or else the reported poses with the held samples rolled out between them.

    Straight lines from one report to the next would cut through walls.
    """
    if timeline.trace:
        return states
    held = AppliedInputs(timeline, attempts(timeline)).samples()
    starts = [start + STAMP_RESOLUTION for start, _, _ in held]
    taken = [each for each in timeline.of_kind(Kind.PLANNED) if each.accepted]
    edges = [*(bisect_left(starts, each.takes_over_at) for each in taken), len(held)]
    speed, turn = (_gain(run, key) for key in ("robot.speed_gain", "robot.turn_gain"))
    tables = [states[:, :4]]
    for exchange, first, last in zip(taken, edges, edges[1:], strict=False):
        pose = np.array(finite_list(exchange.packet.start_state))
        rows = [(u, end - start) for start, end, u in held[first:last] if len(u) == 2]
        moves = np.array([(speed * u[0] * t, turn * u[1] * t, t) for u, t in rows])
        if len(pose) == 3 and rows and np.abs(moves[:, 0]).sum() < _LONGEST_PACKET:
            poses, times = roll(pose, moves)
            tables.append(np.column_stack([times + held[first][0] - timeline.origin, poses]))
    way = np.vstack(tables)
    return way[np.argsort(way[:, 0], kind="stable")]


def places_at(
    timeline: Timeline, states: Array, reports: Iterable[PlantState]
) -> list[Sequence[float]]:
    """By the trace if there is one, since a robot's belief may be off."""
    if not timeline.trace:
        return [report.state[:2] for report in reports]
    times = [report.stamp - timeline.origin for report in reports]
    x, y = (np.interp(times, states[:, 0], states[:, axis]).tolist() for axis in (1, 2))
    return list(zip(x, y, strict=True))


def _gain(run: Run, key: str) -> float:
    value = run.parameters.get(key)
    return value if isinstance(value, float) and 0 < value < 10 else 1.0
