"""A radio link with seeded delay, jitter, loss and repeats. Jitter also reorders."""

import heapq
import math
from itertools import count
from typing import Generic, TypeVar

import numpy as np

from stmpc_ros.config.schema import LinkSettings

Carried = TypeVar("Carried")

_RESEND_WAIT = 1.0  # s that a loss delays a reliable message, assumed
_MOST_RESENDS = 100  # after which the link counts as down


class Link(Generic[Carried]):
    """One direction."""

    def __init__(self, faults: LinkSettings, rng: np.random.Generator) -> None:
        self._faults, self._rng = faults, rng
        self._in_flight: list[tuple[float, int, Carried]] = []
        self._order = count()
        self._in_order_at = -math.inf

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

    def send_reliably(self, now: float, message: Carried) -> None:
        """As DDS does for a reliable reader: once, in order, and later for each loss."""
        faults = self._faults
        losses = np.cumprod(self._rng.random(_MOST_RESENDS) < faults.loss).sum()
        if losses < _MOST_RESENDS:
            delay = _RESEND_WAIT * float(losses) + faults.delay + faults.jitter * self._rng.random()
            self._in_order_at = max(self._in_order_at, now + delay)
            heapq.heappush(self._in_flight, (self._in_order_at, next(self._order), message))

    def arrivals(self, now: float) -> list[Carried]:
        arrived = []
        while self.next_arrival <= now:
            arrived.append(heapq.heappop(self._in_flight)[2])
        return arrived

    def remaining(self) -> list[Carried]:
        """All that is still on its way, for a run that ends."""
        return [heapq.heappop(self._in_flight)[2] for _ in range(len(self._in_flight))]
