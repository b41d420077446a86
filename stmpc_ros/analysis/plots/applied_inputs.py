"""Works out which samples a real plant held and when, from its reports and statuses."""

import math
from bisect import bisect_right
from itertools import accumulate, pairwise

from stmpc_ros.analysis.goals import GoalAttempt
from stmpc_ros.bags.timeline import STAMP_RESOLUTION, Exchange, Timeline
from stmpc_ros.bags.values import held_samples
from stmpc_ros.protocol.messages import Cause, Kind, Phase, PlantState


class AppliedInputs:
    """All times are on the plant's clock."""

    def __init__(self, timeline: Timeline, attempts: list[GoalAttempt]) -> None:
        self._timeline = timeline
        self._changes = [change for attempt in attempts for change in attempt.changes]
        # A robot that has arrived stands, but any other plant's local law goes on holding its goal.
        active = (Phase.DRIVING,) if timeline.statuses else (Phase.DRIVING, Phase.ARRIVED)
        halts = [change.stamp for change in self._changes if change.phase not in active]
        self._cuts = [*sorted(halts + [attempt.start for attempt in attempts]), math.inf]
        # For each report, how long the plant is known to have gone on without starting afresh.
        self._unbroken: dict[tuple[float, int], float] = {}
        for life in timeline.lives:
            until = math.inf
            for report, following in reversed(list(zip(life, [*life[1:], None], strict=True))):
                until = min(until, self._break_after(report, following))
                self._unbroken[report.stamp, report.id] = until

    def samples(self) -> list[tuple[float, float, list[float]]]:
        """The start, end and value of each sample that was held, as far as it was."""
        taken = [exchange for exchange in self._timeline.exchanges if exchange.applied]
        cuts = [*(exchange.takes_over_at for exchange in taken[1:]), math.inf]
        held = []
        for exchange, cut in zip(taken, cuts, strict=False):
            if not exchange.accepted or self._stands_at(exchange.takes_over_at):
                continue
            first, last = exchange.takes_over_at, min(cut, self._in_force_until(exchange))
            durations, samples = held_samples(exchange.packet)
            edges = pairwise(accumulate(durations, initial=exchange.packet.start_time))
            for (start, end), sample in zip(edges, samples, strict=True):
                if max(start, first) < min(end, last):
                    held.append((max(start, first), min(end, last), sample))
        return held

    def local_spans(self) -> list[tuple[float, float]]:
        """When the local law was in charge."""
        spans, next_plan = [], math.inf
        for exchange in reversed(self._timeline.exchanges):
            start = exchange.packet.start_time
            if exchange.hands_over:
                spans.append((start, min(next_plan, self._in_force_until(exchange))))
            if exchange.hands_over or (exchange.applied and exchange.packet.kind == Kind.PLANNED):
                next_plan = start
        return [(start, end) for start, end in reversed(spans) if start < end]

    def _in_force_until(self, exchange: Exchange) -> float:
        cut = self._cuts[bisect_right(self._cuts, exchange.asked_at + STAMP_RESOLUTION)]
        if self._timeline.trace:
            return min(cut, self._timeline.trace[-1].stamp)
        report = exchange.report
        return min(cut, self._unbroken[report.stamp, report.id]) if report else -math.inf

    def _stands_at(self, time: float) -> bool:
        index = bisect_right(
            self._changes, time + STAMP_RESOLUTION, key=lambda change: change.stamp
        )
        return index > 0 and self._changes[index - 1].phase != Phase.DRIVING

    def _break_after(self, report: PlantState, following: PlantState | None) -> float:
        """The earliest time between two reports at which the samples may have been dropped."""
        if following and _carries_on(report, following):
            return math.inf
        statuses = self._timeline.statuses
        index = bisect_right(statuses, report.stamp + STAMP_RESOLUTION, key=lambda s: s.stamp)
        status = statuses[index] if index < len(statuses) else None
        if not index or (status and status.id != statuses[index - 1].id + 1):
            return report.stamp  # no status would have told of a halt
        return (following or status or report).stamp


def _carries_on(report: PlantState, following: PlantState) -> bool:
    """A halt or a new goal drops all samples, and the next report, which may be lost, says so."""
    is_next = following.id == report.id + 1 and following.goal == report.goal
    return bool(following.pending_durations) or (is_next and following.cause != Cause.START)
