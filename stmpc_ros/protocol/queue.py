"""Which of a fleet's waiting reports the controller answers next."""

import math
from collections import defaultdict
from dataclasses import dataclass

from stmpc_ros.protocol.messages import PlantState

_MEMORY = 2.0  # s over which a plant's use of the controller is averaged
_FAIR_LOAD = 0.1  # a plant that takes more of the controller's time than this waits for the others


@dataclass(frozen=True)
class Request:
    plant: str
    report: PlantState
    deadline: float  # on the controller's clock


class RequestQueue:
    """Earliest deadline first, with one place for each plant, which its newest report takes."""

    def __init__(self) -> None:
        self._waiting: dict[str, Request] = {}
        self._loads: dict[str, tuple[float, float]] = defaultdict(lambda: (0.0, -math.inf))

    def __len__(self) -> int:
        return len(self._waiting)

    def put(self, now: float, plant: str, report: PlantState) -> None:
        lead = max(report.start_time - report.stamp, 0.0)
        self._waiting[plant] = Request(plant, report, now + lead)

    def take(self, now: float) -> Request:
        def rank(request: Request) -> tuple[bool, bool, float]:
            # Under overload, serving the late ones first would make every other one late too.
            is_late = request.deadline < now
            is_greedy = self._load(now, request.plant) > _FAIR_LOAD
            return is_greedy, is_late, abs(request.deadline - now)

        return self._waiting.pop(min(self._waiting.values(), key=rank).plant)

    def charge(self, now: float, plant: str, seconds: float) -> None:
        self._loads[plant] = self._load(now, plant) + seconds / _MEMORY, now

    def _load(self, now: float, plant: str) -> float:
        load, since = self._loads[plant]
        return load * math.exp((since - now) / _MEMORY)
