"""The reports that wait for an answer, and the order in which they get one."""

import math
from collections import defaultdict
from collections.abc import Container, Iterator
from dataclasses import dataclass

from stmpc_ros.protocol.messages import PlantState

_MEMORY = 2.0  # s over which a plant's use of the controller is averaged
_FAIR_LOAD = 0.1  # a plant that takes more of the controller's time than this waits for the others
_STARVED = 10.0  # s past its deadline, after which a report no longer lets the punctual ones by


@dataclass
class Request:
    plant: str
    report: PlantState
    deadline: float  # this and the next are on the controller's clock
    notice_at: float  # when the plant must be told to wait, or it will ask again


class RequestQueue:
    """Earliest deadline first, with one place for each plant, which its newest report takes."""

    def __init__(self, transit: float = 0.0) -> None:
        """`transit` is the part of a lead time that the link takes."""
        self._transit = transit
        self._waiting: dict[str, Request] = {}
        self._loads: dict[str, tuple[float, float]] = defaultdict(lambda: (0.0, -math.inf))

    def __len__(self) -> int:
        return len(self._waiting)

    def __contains__(self, plant: str) -> bool:
        return plant in self._waiting

    def __iter__(self) -> Iterator[Request]:
        return iter(self._waiting.values())

    def put(self, now: float, plant: str, report: PlantState) -> None:
        lead = max(report.start_time - report.stamp, 0.0)
        old = self._waiting.get(plant)
        if old and report.id < old.report.id and report.stamp <= old.report.stamp:
            return  # the link has reordered the two; a restarted plant's stamp would be later
        deadline = min(old.deadline, now + lead) if old else now + lead
        self._waiting[plant] = Request(plant, report, deadline, now + (lead - self._transit) / 2)

    def take(self, now: float, busy: Container[str] = ()) -> Request | None:
        def rank(request: Request) -> tuple[bool, bool, float]:
            # Under overload, serving the late ones first would make every other one late too.
            is_late = 0 < now - request.deadline < _STARVED
            return self._load(now, request.plant) > _FAIR_LOAD, is_late, request.deadline

        first = min((each for each in self if each.plant not in busy), key=rank, default=None)
        return self._waiting.pop(first.plant) if first else None

    def withdraw(self, plant: str) -> Request | None:
        return self._waiting.pop(plant, None)

    def charge(self, now: float, plant: str, seconds: float) -> None:
        self._loads[plant] = self._load(now, plant) + seconds / _MEMORY, now

    def _load(self, now: float, plant: str) -> float:
        load, since = self._loads[plant]
        return load * math.exp((since - now) / _MEMORY)
