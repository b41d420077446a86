"""The threads and processes on which a controller computes in real time."""

from concurrent.futures import Future, ThreadPoolExecutor

from stmpc_ros.navigation.navigator import Navigator
from stmpc_ros.protocol.messages import ControlPacket, PlantState
from stmpc_ros.protocol.session import PlantSession
from stmpc_ros.server.set_points import SetPointController
from stmpc_ros.server.solver_pool import SolverPool, answer_or_refuse, solver_count


class Workers:
    """They take the long jobs, so that one plant's job does not hold up the other plants."""

    def __init__(self, controller: SetPointController, navigator: Navigator | None) -> None:
        settings = controller.settings
        count, is_fleet = solver_count(len(settings.fleet.plants)), len(settings.fleet.plants) > 1
        if settings.coordinates and settings.fleet.starts:
            count = 0  # each answer depends on the one before
        self.solvers = SolverPool(settings, count, navigator) if count else None
        # A solver's arrays belong to one thread, so the slow lane has a controller of its own.
        self.slow_controller = SetPointController(controller.given) if is_fleet else None
        self._slow_lane = ThreadPoolExecutor(1)

    def solve_slowly(self, report: PlantState, session: PlantSession) -> Future[ControlPacket]:
        """With every attempt that the solver has, which may take seconds."""
        assert self.slow_controller
        return self._slow_lane.submit(answer_or_refuse, self.slow_controller, report, session, True)

    def close(self, *, finish: bool = False) -> None:
        """With `finish`, the reports that are being solved still get their answers."""
        if self.solvers:
            self.solvers.close(finish=finish)
        self._slow_lane.shutdown()
