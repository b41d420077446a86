"""The state machine of the plant's side of the link: asking, holding samples, handed over.

any         -- a new goal, or a halt -->                        Starting
any         -- its report falls due -->                         Asking
Holding     -- the state strays, or the goal moves -->          Asking
HandedOver  -- the state leaves the terminal region -->         Asking
Asking      -- word that its report is queued -->               Asking, with no retry until then
Asking      -- samples -->                                      Holding
Asking      -- a hand-over -->                                  HandedOver
Asking      -- a refusal -->                                    Refused
"""

import math
from dataclasses import dataclass, replace

from stmpc_ros.protocol.messages import Cause, ControlPacket, Kind, PlantState, QueueNotice

LONGEST_QUEUE_WAIT = 20.0  # s, so that a controller that has died is asked again

_RETRY_WAIT = 0.1  # s past the start time; it doubles once the link seems down
_PROMPT_RETRIES = 5  # so many losses in a row are an outage, and no longer chance
_LONGEST_RETRY_WAIT = 1.0  # s, so that the plant goes on soon after an outage
_WAIT_AFTER_REFUSAL = 0.5  # s, in which the state may change enough for another answer


@dataclass(frozen=True, kw_only=True)
class _LinkState:
    local_since: float | None = None  # from when the local law rules, wherever it runs


@dataclass(frozen=True)
class Starting(_LinkState):
    pass


@dataclass(frozen=True)
class Asking(_LinkState):
    report: PlantState
    retries: int
    queued_until: float = -math.inf


@dataclass(frozen=True)
class Holding(_LinkState):
    report: PlantState  # the one that the samples answer
    report_at: float


@dataclass(frozen=True)
class HandedOver(_LinkState):
    at: float


@dataclass(frozen=True)
class Refused(_LinkState):
    report_at: float


LinkState = Starting | Asking | Holding | HandedOver | Refused


def next_report(state: LinkState, now: float) -> tuple[float, Cause] | None:
    """When a report falls due if nothing else happens, and why."""
    match state:
        case Starting():
            return now, Cause.START
        case Asking(report, retries, queued_until):
            backoff = 2 ** min(max(retries - _PROMPT_RETRIES, 0), 10)
            wait = min(_RETRY_WAIT * backoff, _LONGEST_RETRY_WAIT)
            return max(report.start_time + wait, queued_until), Cause.RETRY
        case Holding(_, report_at):
            return report_at, Cause.SCHEDULED
        case Refused(report_at):
            return report_at, Cause.RETRY
    return None


def after_report(state: LinkState, report: PlantState) -> Asking:
    retries = state.retries + 1 if isinstance(state, Asking) else 0
    local_since = None if isinstance(state, HandedOver) else state.local_since
    return Asking(report, retries, local_since=local_since)


def after_notice(state: LinkState, notice: QueueNotice, now: float) -> LinkState:
    if isinstance(state, Asking) and notice.report_id == state.report.id and notice.wait > 0:
        return replace(state, queued_until=now + min(notice.wait, LONGEST_QUEUE_WAIT))
    return state


def after_answer(
    state: Asking, report: PlantState, packet: ControlPacket, now: float, report_at: float
) -> LinkState:
    """`report_at` is a lead time before the samples end, which begin at `report.start_time`."""
    start = report.start_time
    if packet.kind == Kind.REFUSED:
        return Refused(max(now, start) + _WAIT_AFTER_REFUSAL, local_since=state.local_since)
    if packet.kind == Kind.PLANNED:
        return Holding(report, report_at)
    local_since = start if state.local_since is None else state.local_since
    if packet.kind == Kind.HAND_OVER:
        return HandedOver(start, local_since=local_since)
    return Holding(report, report_at, local_since=local_since)
