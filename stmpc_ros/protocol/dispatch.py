"""Shares one controller among many plants, so that none of them can hold up the rest."""

import math
from collections import defaultdict
from concurrent.futures import Executor, Future
from dataclasses import dataclass

from stmpc_ros.protocol.controller import ControllerProtocol, Memory
from stmpc_ros.protocol.messages import ControlPacket, Kind, PlantState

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

    def __contains__(self, plant: str) -> bool:
        return plant in self._waiting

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


@dataclass(frozen=True)
class Answer:
    request: Request
    packet: ControlPacket


class Dispatcher:
    """What the first attempts cannot solve goes to a slow lane, if there is a `slow` protocol.

    That lane runs on `executor`, one request at a time, and shares no state with the fast one.
    """

    def __init__(
        self, fast: ControllerProtocol, slow: ControllerProtocol | None, executor: Executor
    ) -> None:
        self.fast, self.slow, self._executor = fast, slow, executor
        self.memories: dict[str, Memory] = defaultdict(Memory)
        self._fast_queue, self._slow_queue = RequestQueue(), RequestQueue()
        self._slow_job: tuple[Request, Memory, Future[ControlPacket]] | None = None
        self._troubled: set[str] = set()  # these use only the slow lane, so answers stay in order

    @property
    def has_waiting(self) -> bool:
        return bool(self._fast_queue)

    @property
    def is_solving(self) -> bool:
        return self._slow_job is not None

    def put(self, now: float, plant: str, report: PlantState) -> None:
        memory = self.memories[plant]
        if memory.guide and memory.guide.is_guiding:
            self._troubled.discard(plant)
        if not memory.is_repeat(report):
            (self._slow_queue if plant in self._troubled else self._fast_queue).put(
                now, plant, report
            )

    def work(self, now: float) -> list[Answer]:
        """Answers the most urgent report, and collects what the slow lane has finished."""
        answers = [self._serve(now, self._fast_queue.take(now))] if self._fast_queue else []
        if self._slow_job and self._slow_job[2].done():
            answers.append(self._collect(now, *self._slow_job))
        if self.slow and self._slow_queue and not self._slow_job:
            request, memory = self._slow_queue.take(now), Memory()
            job = self._executor.submit(self.slow.answer, request.report, memory)
            self._slow_job = request, memory, job
        return [answer for answer in answers if answer]

    def _serve(self, now: float, request: Request) -> Answer | None:
        plant, report = request.plant, request.report
        memory = self.memories[plant]
        packet = self.fast.answer(report, memory, persist=self.slow is None)
        self._fast_queue.charge(now, plant, packet.compute_time)
        # The slow lane has no guide, and would plan straight through what that knows of.
        is_guided = memory.guide is not None and memory.guide.is_guiding
        if self.slow is None or packet.kind != Kind.REFUSED or is_guided:
            return Answer(request, packet)
        self._troubled.add(plant)
        self._slow_queue.put(now, plant, report)
        return None

    def _collect(
        self, now: float, request: Request, memory: Memory, job: Future[ControlPacket]
    ) -> Answer:
        plant, packet, self._slow_job = request.plant, job.result(), None
        self._slow_queue.charge(now, plant, packet.compute_time)
        self.memories[plant].sent = memory.sent
        if packet.kind != Kind.REFUSED and plant not in self._slow_queue:
            self._troubled.discard(plant)
        return Answer(request, packet)
