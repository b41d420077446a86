"""Shares one controller among many plants, so that none of them can hold up the rest."""

from collections import defaultdict
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Protocol

from stmpc_ros.protocol.controller import ControllerProtocol, Memory
from stmpc_ros.protocol.messages import ControlPacket, Kind, PlantState, QueueNotice
from stmpc_ros.protocol.queue import Request, RequestQueue
from stmpc_ros.protocol.turns import LONGEST_QUEUE_WAIT

_JOBS_PER_SOLVER = 2  # one waits at its door, so that it never idles
_SHORTEST_WAIT, _WAIT_HEADROOM = 2.0, 4.0  # s, and times what the present queue should take
_SMOOTHING = 0.05

Job = Future[tuple[ControlPacket, Memory]]


class Solvers(Protocol):
    """Controllers elsewhere, which make only the first attempts and remember no plant."""

    def __len__(self) -> int: ...

    def submit(self, report: PlantState, lent: Memory) -> Job: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class Answer:
    request: Request
    packet: ControlPacket


class Dispatcher:
    """What the first attempts cannot solve goes to a slow lane, if there is a `slow` protocol.

    That lane runs on `executor`, one request at a time, and shares no state with the fast one.
    The first attempts go to `solvers` where there are any, and else to `fast`.
    """

    def __init__(
        self,
        fast: ControllerProtocol,
        slow: ControllerProtocol | None,
        executor: Executor,
        solvers: Solvers | None = None,
        transit: float = 0.0,
    ) -> None:
        self.fast, self.slow, self.solvers, self._executor = fast, slow, solvers, executor
        self.memories: dict[str, Memory] = defaultdict(Memory)
        self._fast_queue, self._slow_queue = RequestQueue(transit), RequestQueue(transit)
        self._jobs: dict[str, tuple[Request, Job]] = {}
        self._slow_job: tuple[Request, Memory, Future[ControlPacket]] | None = None
        self._troubled: set[str] = set()  # these use only the slow lane, so answers stay in order
        self._usual_time = 0.01  # s for one answer

    @property
    def has_waiting(self) -> bool:
        """Whether `work` has more to do at once."""
        return bool(self._fast_queue) and not self._jobs

    @property
    def is_solving(self) -> bool:
        return self._slow_job is not None or bool(self._jobs)

    def put(self, now: float, plant: str, report: PlantState) -> None:
        memory = self.memories[plant]
        if memory.guide and memory.guide.is_guiding:
            self._troubled.discard(plant)
        if not memory.is_repeat(report):
            (self._slow_queue if plant in self._troubled else self._fast_queue).put(
                now, plant, report
            )

    def work(self, now: float) -> list[Answer]:
        """Collects what is finished, and starts on the most urgent reports."""
        done = [plant for plant, (_, job) in self._jobs.items() if job.done()]
        answers = [self._take_back(now, *self._jobs.pop(plant)) for plant in done]
        answers.append(self._start(now))
        if self._slow_job and self._slow_job[2].done():
            answers.append(self._collect(now, *self._slow_job))
        if self.slow and not self._slow_job and (request := self._slow_queue.take(now)):
            memory = Memory()
            job = self._executor.submit(self.slow.answer, request.report, memory)
            self._slow_job = request, memory, job
        return [answer for answer in answers if answer]

    def notices(self, now: float) -> dict[str, QueueNotice]:
        """For each plant that would otherwise take a long queue for a lost message."""
        overdue = [request for request in self._fast_queue if request.notice_at <= now]
        backlog = len(self._fast_queue) * self._usual_time / len(self.solvers or [self.fast])
        wait = min(max(_WAIT_HEADROOM * backlog, _SHORTEST_WAIT), LONGEST_QUEUE_WAIT)
        for request in overdue:
            request.notice_at = now + 0.9 * wait
        return {request.plant: QueueNotice(request.report.id, wait) for request in overdue}

    def _start(self, now: float) -> Answer | None:
        """Fills the solvers' hands, but answers one report at most itself."""
        room = _JOBS_PER_SOLVER * len(self.solvers) if self.solvers else 1
        while len(self._jobs) < room and (request := self._fast_queue.take(now, self._jobs)):
            report, memory = request.report, self.memories[request.plant]
            if not (self.solvers and self.fast.problem.serves_goal(report.goal)):
                packet = self.fast.answer(report, memory, persist=self.slow is None)
                return self._judge(now, request, packet)
            self._jobs[request.plant] = request, self.solvers.submit(report, memory.lend())
        return None

    def _take_back(self, now: float, request: Request, job: Job) -> Answer | None:
        packet, lent = job.result()
        self.memories[request.plant].take_back(lent)
        return self._judge(now, request, packet)

    def _judge(self, now: float, request: Request, packet: ControlPacket) -> Answer | None:
        plant, guide = request.plant, self.memories[request.plant].guide
        self._fast_queue.charge(now, plant, packet.compute_time)
        self._usual_time += _SMOOTHING * (packet.compute_time - self._usual_time)
        # The slow lane has no guide, and would plan straight through what that knows of.
        if self.slow is None or packet.kind != Kind.REFUSED or (guide and guide.is_guiding):
            return Answer(request, packet)
        self._troubled.add(plant)
        newest = self._fast_queue.withdraw(plant) or request
        self._slow_queue.put(now, plant, newest.report)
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
