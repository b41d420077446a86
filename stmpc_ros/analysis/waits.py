"""When each robot of a shared floor waited, and for whom, by its own statuses."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby

from stmpc_ros.bags.run import Run
from stmpc_ros.bags.timeline import Timeline
from stmpc_ros.protocol.messages import Phase
from stmpc_ros.protocol.reasons import read_reason


@dataclass(frozen=True)
class Wait:
    robot: str
    other: str
    start: float  # s since the fleet's first word
    end: float
    is_queued: bool  # the other robot went first, and was not parked or silent


def shares_floor(runs: Mapping[str, Run]) -> bool:
    reasons = (read_reason(packet.reason) for run in runs.values() for packet in run.packets)
    return len(runs) > 1 and any(each.waits_for or each.envelope for each in reasons)


def fleet_origin(timelines: Mapping[str, Timeline]) -> float:
    """Robots on machines of their own are comparable only as far as their clocks agree."""
    return min(timeline.origin for timeline in timelines.values())


def waits_of(timelines: Mapping[str, Timeline]) -> list[Wait]:
    """In the order of their starts."""
    origin, found = fleet_origin(timelines), list[Wait]()
    for name, timeline in timelines.items():
        statuses = timeline.statuses
        last = max([origin, *(s.stamp for s in statuses), *(r.stamp for r in timeline.trace[-1:])])
        ends = [*(status.stamp for status in statuses[1:]), last]
        spans = [
            (reason.waits_for * (status.phase == Phase.HALTED), reason.is_queued, status.stamp, end)
            for status, end in zip(statuses, ends, strict=False)
            for reason in [read_reason(status.reason)]
        ]
        for (other, is_queued), group in groupby(spans, key=lambda span: span[:2]):
            times = [time - origin for span in group for time in span[2:]]
            if other:
                found.append(
                    Wait(name.lstrip("/"), other.lstrip("/"), times[0], times[-1], is_queued)
                )
    return sorted(found, key=lambda wait: wait.start)
