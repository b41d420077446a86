"""A fleet's solver processes, one for each core. Threads would share Python's one lock."""

import logging
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing import Pipe
from queue import SimpleQueue

from stmpc_ros.config.schema import Settings
from stmpc_ros.errors import InputError
from stmpc_ros.navigation.grid import GridMap
from stmpc_ros.navigation.navigator import Navigator
from stmpc_ros.protocol.dispatch import Job
from stmpc_ros.protocol.memory import Memory
from stmpc_ros.protocol.messages import ControlPacket, Kind, PlantState

_PLANTS_PER_SOLVER = 4  # each process takes about 150 MB, which a few plants do not repay
_START = "import sys; sys.path[:] = {}; from stmpc_ros.nodes.support.solver import serve; serve({})"

_logger = logging.getLogger(__name__)


def solver_count(plants: int) -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return min(cores, plants // _PLANTS_PER_SOLVER)


class _Process:
    """It ends by itself once the pipe closes, so it cannot outlive the node."""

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
        self._is_ready = False
        self._map: GridMap | None = None

    def wait_until_ready(self) -> None:
        self._is_ready = self._is_ready or self._pipe.recv()

    def answer(
        self, report: PlantState, memory: Memory, grid: GridMap | None
    ) -> tuple[ControlPacket, Memory]:
        self.wait_until_ready()
        self._pipe.send((report, memory, None if grid is self._map else grid))
        self._map = grid
        packet, memory = self._pipe.recv()
        return packet, memory

    def end(self) -> None:
        self._process.kill()
        self._process.wait()


class SolverPool:
    def __init__(self, settings: Settings, count: int, navigator: Navigator | None) -> None:
        """The solvers read a map file themselves, and get any other map from `navigator`."""
        self._settings, self._count = settings, count
        self._navigator = None if settings.navigation.map else navigator
        self._threads = ThreadPoolExecutor(count)
        self._idle: SimpleQueue[_Process] = SimpleQueue()
        processes = [_Process(settings) for _ in range(count)]
        try:
            for process in processes:
                process.wait_until_ready()
                self._idle.put(process)
        except (EOFError, OSError):
            for process in processes:
                process.end()
            raise InputError("a solver process ended as it started; is memory short?") from None

    def __len__(self) -> int:
        return self._count

    def submit(self, report: PlantState, lent: Memory) -> Job:
        grid = self._navigator.map if self._navigator else None
        return self._threads.submit(self._answer, report, lent, grid)

    def close(self) -> None:
        """Jobs that it has taken are still finished."""
        self._threads.shutdown()
        while not self._idle.empty():
            self._idle.get().end()

    def _answer(
        self, report: PlantState, memory: Memory, grid: GridMap | None
    ) -> tuple[ControlPacket, Memory]:
        process = self._idle.get()
        try:
            return process.answer(report, memory, grid)
        except (EOFError, OSError):
            _logger.warning("A solver process has died, and a new one takes its place")
            process.end()
            with suppress(OSError):  # the next job then finds it dead, and tries again
                process = _Process(self._settings)
            reason = "the solver's process died"
            return ControlPacket(report.id, report.start_time, Kind.REFUSED, reason=reason), memory
        finally:
            self._idle.put(process)
