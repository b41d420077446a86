"""A fleet's solver processes, one for each core. Threads would share Python's one lock."""

import gc
import logging
import os
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from queue import SimpleQueue
from threading import Timer

from stmpc_ros.config.schema import Settings
from stmpc_ros.errors import InputError
from stmpc_ros.models.tracing import describe
from stmpc_ros.navigation.maps.grid import GridMap
from stmpc_ros.navigation.navigator import Navigator
from stmpc_ros.navigation.session import NavigationSession
from stmpc_ros.protocol.controller import ControllerProtocol, refusal
from stmpc_ros.protocol.messages import ControlPacket, PlantState
from stmpc_ros.protocol.session import PlantSession
from stmpc_ros.server.set_points import SetPointController

_PLANTS_PER_SOLVER = 4  # each process takes about 150 MB, which a few plants do not repay
_LONGEST_SOLVE = 10.0  # s beyond trigger.compute_budget, far more than any route's search takes
_LONGEST_START = 900.0  # s, in which a model may be searched for its grid and compiled
_START = "import sys; sys.path[:] = {}; from stmpc_ros.server.solver_pool import serve; serve({})"

Job = Future[tuple[ControlPacket, PlantSession]]

_logger = logging.getLogger(__name__)


def solver_count(plants: int) -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return min(cores, plants // _PLANTS_PER_SOLVER)


def answer_or_refuse(
    controller: ControllerProtocol, report: PlantState, session: PlantSession, persist: bool
) -> ControlPacket:
    """An exception ends this one request. Only a single plant's bad input ends the program."""
    try:
        return controller.answer(report, session, persist=persist)
    except Exception as error:
        if isinstance(error, InputError) and len(controller.settings.fleet.plants) < 2:
            raise
        _logger.error("Report %d could not be answered: %s", report.id, describe(error))
        session.sent = None
        return refusal(report, f"the controller failed: {describe(error)}")


def serve(descriptor: int) -> None:
    """The life of a solver process. It ends once the pipe closes, so it cannot outlive the node."""
    logging.disable(logging.WARNING)  # the node has built the same, and has said it all
    with Connection(descriptor) as pipe, suppress(EOFError, ConnectionError):
        settings = pipe.recv()
        controller = SetPointController(settings)
        navigator = Navigator(settings, controller.problem) if settings.is_robot else None
        gc.freeze()
        pipe.send(True)
        while True:
            report, session, grid = pipe.recv()
            if navigator and grid:
                navigator.set_map(grid)
            if navigator and isinstance(session.guidance, NavigationSession):
                navigator.adopt(session.guidance)
            pipe.send((answer_or_refuse(controller, report, session, False), session))


class _Process:
    def __init__(self, settings: Settings) -> None:
        self._pipe, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _START.format(sys.path, theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # Ctrl-C is for the node
            )
        self._pipe.send(settings)
        self._deadline, self._is_ready = _LONGEST_SOLVE + settings.trigger.compute_budget, False
        self._map: GridMap | None = None

    def wait_until_ready(self) -> None:
        if not (self._is_ready or self._pipe.poll(_LONGEST_START)):
            raise TimeoutError
        self._is_ready = self._is_ready or self._pipe.recv()

    def answer(
        self, report: PlantState, session: PlantSession, grid: GridMap | None
    ) -> tuple[ControlPacket, PlantSession]:
        self.wait_until_ready()
        # A frozen process would block sending too. Killing it ends either wait with an error.
        (deadline := Timer(self._deadline, self.end)).start()
        try:
            self._pipe.send((report, session, None if grid is self._map else grid))
            self._map, (packet, session) = grid, self._pipe.recv()
        finally:
            deadline.cancel()
        return packet, session

    def end(self) -> None:
        self._process.kill()
        self._process.wait()


class SolverPool:
    def __init__(self, settings: Settings, count: int, navigator: Navigator | None) -> None:
        """The solvers read a map file themselves, and get any other map from `navigator`."""
        self._settings, self._threads = settings, ThreadPoolExecutor(count)
        self._navigator = None if settings.navigation.map else navigator
        self._processes, self._is_closed = [_Process(settings) for _ in range(count)], False
        self._idle: SimpleQueue[int] = SimpleQueue()
        try:
            for index, process in enumerate(self._processes):
                process.wait_until_ready()
                self._idle.put(index)
        except (EOFError, OSError):
            self.close()
            raise InputError("a solver process ended as it started; is memory short?") from None

    def __len__(self) -> int:
        return len(self._processes)

    def submit(self, report: PlantState, lent: PlantSession) -> Job:
        grid = self._navigator.map if self._navigator else None
        return self._threads.submit(self._answer, report, lent, grid)

    def close(self, *, finish: bool = False) -> None:
        """With `finish`, it first completes the jobs that it has taken."""
        self._threads.shutdown(wait=finish)
        self._is_closed = True
        for process in self._processes:
            process.end()

    def _answer(
        self, report: PlantState, session: PlantSession, grid: GridMap | None
    ) -> tuple[ControlPacket, PlantSession]:
        process = self._processes[index := self._idle.get()]
        try:
            return process.answer(report, session, grid)
        except (EOFError, OSError):
            process.end()
            if not self._is_closed:
                _logger.warning("A solver process has died or frozen, and is replaced")
                with suppress(OSError):  # the next job then finds it dead, and tries again
                    self._processes[index] = _Process(self._settings)
            return refusal(report, "the solver's process died or froze"), session
        finally:
            self._idle.put(index)
