"""Decides which report is solved next and where, so that no plant can hold up the others."""

from collections.abc import Mapping
from concurrent.futures import Future
from typing import NamedTuple

from stmpc_ros.protocol.controller import ControllerProtocol
from stmpc_ros.protocol.messages import ControlPacket, Kind, PlantState, QueueNotice
from stmpc_ros.protocol.plant_states import LONGEST_QUEUE_WAIT
from stmpc_ros.protocol.session import PlantSession
from stmpc_ros.server.queue import Request, RequestQueue
from stmpc_ros.server.solver_pool import Job, answer_or_refuse
from stmpc_ros.server.workers import Workers

_JOBS_PER_SOLVER = 2  # the second waits in line, so that the solver never idles
_SHORTEST_WAIT, _WAIT_HEADROOM = 2.0, 4.0  # s, and times what the present queue should take
_SMOOTHING = 0.05  # the weight of one answer in the mean time, so that a cold one hardly shows


class Answer(NamedTuple):
    request: Request
    packet: ControlPacket


class Dispatcher:
    """In a fleet, a report gets only the solver's first attempts, in a solver process if any.

    What those cannot solve goes to the workers' slow lane, one report at a time.
    """

    def __init__(
        self,
        controller: ControllerProtocol,
        sessions: Mapping[str, PlantSession],
        workers: Workers | None = None,
        transit: float = 0.0,
    ) -> None:
        self.controller, self.workers, self._sessions = controller, workers, sessions
        self._fast_queue, self._slow_queue = RequestQueue(transit), RequestQueue(transit)
        self._jobs: dict[str, tuple[Request, Job]] = {}
        self._slow_job: tuple[Request, PlantSession, Future[ControlPacket]] | None = None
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
        session = self._sessions[plant]
        if session.tracking and not session.tracking.hears(now, report):
            session.follow(None)
        if plant in self._troubled and session.is_guided:
            self._troubled.discard(plant)
        if not session.is_repeat(report):
            queue = self._slow_queue if plant in self._troubled else self._fast_queue
            queue.put(now, plant, report)

    def work(self, now: float) -> list[Answer]:
        """Collects what is finished, and starts on the most urgent reports."""
        done = [plant for plant, (_, job) in self._jobs.items() if job.done()]
        answers = [self._take_back(now, *self._jobs.pop(plant)) for plant in done]
        answers.append(self._start(now))
        if self._slow_job and self._slow_job[2].done():
            answers.append(self._collect(now, *self._slow_job))
        if self.workers and not self._slow_job and (request := self._slow_queue.take(now)):
            session, known = PlantSession(), self._sessions[request.plant]
            session.estimate, session.parameters = known.estimate, known.parameters
            self._slow_job = request, session, self.workers.solve_slowly(request.report, session)
        return [answer for answer in answers if answer]

    def notices(self, now: float) -> dict[str, QueueNotice]:
        """For each plant of a fleet that would otherwise take a long queue for a lost message."""
        if len(self._sessions) < 2:
            return {}
        overdue = [request for request in self._fast_queue if request.notice_at <= now]
        solvers = len(self.workers.solvers) if self.workers and self.workers.solvers else 1
        backlog = len(self._fast_queue) * self._usual_time / solvers
        wait = min(max(_WAIT_HEADROOM * backlog, _SHORTEST_WAIT), LONGEST_QUEUE_WAIT)
        for request in overdue:
            request.notice_at = now + 0.9 * wait
        return {request.plant: QueueNotice(request.report.id, wait) for request in overdue}

    @property
    def _has_slow_lane(self) -> bool:
        return bool(self.workers and self.workers.slow_controller)

    def _start(self, now: float) -> Answer | None:
        """Gives the solver processes their jobs, or else answers one report itself."""
        solvers = self.workers.solvers if self.workers else None
        room = _JOBS_PER_SOLVER * len(solvers) if solvers else 1
        while len(self._jobs) < room and (request := self._fast_queue.take(now, self._jobs)):
            report, session = request.report, self._sessions[request.plant]
            if not (solvers and session.can_be_lent):
                packet = answer_or_refuse(self.controller, report, session, not self._has_slow_lane)
                return self._answer_or_defer(now, request, packet)
            self._jobs[request.plant] = request, solvers.submit(report, session.lend())
        return None

    def _take_back(self, now: float, request: Request, job: Job) -> Answer | None:
        packet, lent = job.result()
        self._sessions[request.plant].take_back(lent)
        return self._answer_or_defer(now, request, packet)

    def _answer_or_defer(
        self, now: float, request: Request, packet: ControlPacket
    ) -> Answer | None:
        plant = request.plant
        self._fast_queue.charge(now, plant, packet.compute_time)
        self._usual_time += _SMOOTHING * (packet.compute_time - self._usual_time)
        # The slow lane knows no map and no reference, and would plan straight to the goal.
        is_final = packet.kind != Kind.REFUSED or self._sessions[plant].is_guided
        if is_final or not self._has_slow_lane:
            return Answer(request, packet)
        self._troubled.add(plant)
        for each in filter(None, (request, self._fast_queue.withdraw(plant))):
            self._slow_queue.put(now, plant, each.report)
        return None

    def _collect(
        self, now: float, request: Request, session: PlantSession, job: Future[ControlPacket]
    ) -> Answer:
        plant, packet, self._slow_job = request.plant, job.result(), None
        self._slow_queue.charge(now, plant, packet.compute_time)
        self._sessions[plant].take_back(session)
        if packet.kind != Kind.REFUSED and plant not in self._slow_queue:
            self._troubled.discard(plant)
        return Answer(request, packet)
