"""A radio link with seeded delay, jitter, loss and repeats. Jitter also reorders."""

import heapq
import math
from itertools import count
from typing import Generic, TypeVar

import numpy as np

from stmpc_ros.config.schema import LinkSettings

Carried = TypeVar("Carried")


class Link(Generic[Carried]):
    """One direction."""

    def __init__(self, faults: LinkSettings, rng: np.random.Generator) -> None:
        self._faults, self._rng = faults, rng
        self._in_flight: list[tuple[float, int, Carried]] = []
        self._order = count()

    @property
    def next_arrival(self) -> float:
        return self._in_flight[0][0] if self._in_flight else math.inf

    def send(self, now: float, message: Carried) -> None:
        faults = self._faults
        lost, repeated, *jitters = self._rng.random(4).tolist()
        copies = 0 if lost < faults.loss else 2 if repeated < faults.repeat else 1
        for jitter in jitters[:copies]:
            arrival = now + faults.delay + faults.jitter * jitter
            heapq.heappush(self._in_flight, (arrival, next(self._order), message))

    def arrivals(self, now: float) -> list[Carried]:
        arrived = []
        while self.next_arrival <= now:
            arrived.append(heapq.heappop(self._in_flight)[2])
        return arrived
