"""Splits a run into its goals, and tells how each one ended."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import NamedTuple

from stmpc_ros.bags.timeline import STAMP_RESOLUTION, Exchange, Timeline
from stmpc_ros.bags.values import finite_list
from stmpc_ros.protocol.messages import (
    Cause,
    Kind,
    Phase,
    PlantState,
    PlantTrace,
    RobotStatus,
    Status,
)

_PHASES: dict[int, Phase] = {
    Status.ARRIVED: Phase.ARRIVED,
    Status.HALTED: Phase.HALTED,
    Status.FAILED: Phase.STUCK,
}


@dataclass(frozen=True)
class Stop:
    """One stretch of standing still on the way to a goal."""

    time: float
    duration: float | None  # None if the recording does not show its end
    reason: str
    state: list[float]


@dataclass(frozen=True)
class Goal:
    """One goal and what became of it. `docs/reference/formats.md` defines each field."""

    target: list[float]
    time: float
    outcome: str  # "reached", "failed", "replaced", "unfinished" or "unknown"
    reason: str
    duration: float | None
    packets: int
    handover_times: list[float]
    stops: list[Stop] | None


class Change(NamedTuple):
    """A new phase or reason, as a robot's status or a simulated plant's trace gives it."""

    stamp: float
    phase: int
    reason: str
    state: list[float]
    target: list[float]
    follows_gap: bool = False  # a status before it is missing


@dataclass
class GoalAttempt:
    """The time in which the plant had one goal, on the plant's clock."""

    start: float
    target: list[float]
    statuses: list[RobotStatus] = field(default_factory=list)
    end: float = math.inf
    is_replaced: bool = False  # by a new goal, rather than by a restart
    is_whole: bool = True  # no status is missing after its last one
    changes: list[Change] = field(default_factory=list)
    exchanges: list[Exchange] = field(default_factory=list)


def attempts(timeline: Timeline) -> list[GoalAttempt]:
    """By the robot's statuses; where they are missing, by the goals in the reports."""
    told = _from_statuses(timeline)
    first = told[0].start - STAMP_RESOLUTION if told else math.inf
    found = _from_reports(timeline, first)
    for attempt, successor in zip(told, [*told[1:], None], strict=False):
        found += [attempt, *_untold(timeline, attempt, successor)]
    for attempt, following in pairwise(found):
        attempt.end = min(attempt.end, following.start)
    stamps = [row.stamp for row in timeline.trace]
    for attempt in found:
        if not attempt.statuses:
            rows = slice(bisect_left(stamps, attempt.start), bisect_left(stamps, attempt.end))
            attempt.changes = _traced_changes(timeline.trace[rows], attempt.target)
    starts = [attempt.start - STAMP_RESOLUTION for attempt in found]
    for exchange in timeline.exchanges:
        if index := bisect_right(starts, exchange.asked_at):
            found[index - 1].exchanges.append(exchange)
    return found


def goal_of(attempt: GoalAttempt, timeline: Timeline) -> Goal:
    outcome, reason, ended_at = _outcome(attempt, timeline)
    hand_overs = [each.packet.start_time for each in attempt.exchanges if each.hands_over]
    stops = _stops(attempt, timeline.origin)
    has_gap = not attempt.is_whole or any(change.follows_gap for change in attempt.changes)
    return Goal(
        target=attempt.target,
        time=float(attempt.start - timeline.origin),
        outcome=outcome,
        reason=reason,
        duration=None if ended_at is None else float(ended_at - attempt.start),
        packets=sum(each.packet.kind == Kind.PLANNED for each in attempt.exchanges),
        handover_times=[float(time - timeline.origin) for time in hand_overs],
        stops=stops if stops or (attempt.changes and not has_gap) else None,
    )


def _from_statuses(timeline: Timeline) -> list[GoalAttempt]:
    found: list[GoalAttempt] = []
    stamps = [report.stamp for report in timeline.reports]
    for life in timeline.status_lives:
        if found:
            found[-1].end = min(found[-1].end, life[0].stamp)
        before: GoalAttempt | None = None
        for goal_id, group in groupby(life, lambda status: status.goal_id):
            if not goal_id:
                continue
            statuses = list(group)
            gaps = [False, *(b.id != a.id + 1 for a, b in pairwise(statuses))]
            changes = [
                Change(s.stamp, s.phase, s.reason, finite_list(s.state), finite_list(s.goal), gap)
                for s, gap in zip(statuses, gaps, strict=True)
            ]
            attempt = GoalAttempt(statuses[0].stamp, changes[-1].target, statuses, changes=changes)
            if before:
                before.is_replaced = True
                before.is_whole = statuses[0].id == before.statuses[-1].id + 1
            if not found or found[-1].target != changes[0].target:
                earlier = timeline.reports[: bisect_left(stamps, attempt.start)]
                _begin_with_reports(attempt, earlier, found[-1] if found else None)
            found.append(before := attempt)
    return found


def _begin_with_reports(
    attempt: GoalAttempt, earlier: list[PlantState], last: GoalAttempt | None
) -> None:
    """A recording that began late can hold a goal's reports, but not its first status."""
    first = attempt.statuses[0]
    for report in reversed(earlier):
        if report.goal != first.goal or (last and report.stamp <= last.statuses[-1].stamp):
            return
        attempt.start = report.stamp


def _untold(
    timeline: Timeline, attempt: GoalAttempt, successor: GoalAttempt | None
) -> list[GoalAttempt]:
    """The goals after this one of which every status is missing."""
    found: list[GoalAttempt] = []
    if attempt.is_replaced and attempt.is_whole:
        return found
    last, target = attempt.statuses[-1], attempt.target
    since = last.stamp + STAMP_RESOLUTION
    until = successor.start - STAMP_RESOLUTION if successor else math.inf
    restarts = {life[0].stamp for life in timeline.lives[1:]}
    for report in timeline.reports:
        if not since < report.stamp < until:
            continue
        is_changed, target = finite_list(report.goal) != target, finite_list(report.goal)
        if report.stamp in restarts:
            found.append(GoalAttempt(report.stamp, target))
        elif is_changed and report.cause == Cause.START:
            before = found[-1] if found else attempt
            before.is_replaced, before.is_whole = True, False
            found.append(GoalAttempt(report.stamp, target))
        elif is_changed and not found:
            break  # it moves, so a change is no sign of a new one
    return found


def _from_reports(timeline: Timeline, until: float) -> list[GoalAttempt]:
    found: list[GoalAttempt] = []
    for life in timeline.lives:
        reports = (report for report in life if report.stamp < until)
        for index, (target, group) in enumerate(groupby(reports, lambda r: finite_list(r.goal))):
            if index:
                found[-1].is_replaced = True
            found.append(GoalAttempt(next(group).stamp, target))
    return found


def _traced_changes(rows: list[PlantTrace], target: list[float]) -> list[Change]:
    groups = groupby(rows, lambda row: (_PHASES.get(row.status, Phase.DRIVING), row.note))
    firsts = ((phase, next(group)) for (phase, _), group in groups)
    return [Change(r.stamp, phase, r.note, finite_list(r.state), target) for phase, r in firsts]


def _outcome(attempt: GoalAttempt, timeline: Timeline) -> tuple[str, str, float | None]:
    """How it ended, why, and when."""
    if not attempt.changes:
        return "unknown", "", None
    last = attempt.changes[-1]
    # A halt undoes neither an arrival nor a failure: a parked robot may be switched off.
    decisive = next((c for c in reversed(attempt.changes) if c.phase != Phase.HALTED), last)
    has_arrived = decisive.phase == Phase.ARRIVED
    # A simulation has the last word, since it knows the true state.
    if timeline.trace and attempt.end == math.inf:
        row = timeline.trace[-1]
        if row.status == Status.ARRIVED and not has_arrived:
            return "reached", "", row.stamp
        if row.status == Status.FAILED:
            return "failed", row.note, row.stamp
    if has_arrived:
        arrivals = (c for c in attempt.changes if c.phase == Phase.ARRIVED)
        return "reached", "", next(c.stamp for c in arrivals if c.target == decisive.target)
    if not attempt.is_whole:
        return "unknown", "a status is missing", None
    if decisive.phase == Phase.STUCK:
        return "failed", decisive.reason, decisive.stamp
    if attempt.is_replaced:
        return "replaced", last.reason, attempt.end
    return "unfinished", last.reason, None


def _stops(attempt: GoalAttempt, origin: float) -> list[Stop]:
    """A new reason is no new stop, and neither is a halt at the goal."""
    stops: list[Stop] = []
    by_standing = groupby(attempt.changes, lambda c: c.phase in (Phase.HALTED, Phase.STUCK))
    stretches = [(stands, list(changes)) for stands, changes in by_standing]
    last_end = attempt.end if attempt.is_replaced and attempt.is_whole else None
    for index, (stands, changes) in enumerate(stretches):
        if not stands or (index and stretches[index - 1][1][-1].phase == Phase.ARRIVED):
            continue
        began = changes[0].stamp
        after = stretches[index + 1][1][:1] if index + 1 < len(stretches) else []
        end = after[0].stamp if after else last_end
        if any(change.follows_gap for change in changes[1:] + after):
            end = None
        stops.append(
            Stop(
                time=float(began - origin),
                duration=None if end is None else float(end - began),
                reason="; then ".join(dict.fromkeys(change.reason for change in changes)),
                state=changes[0].state,
            )
        )
    return stops
