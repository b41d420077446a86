"""The threads and processes on which a controller computes in real time."""

import logging
from concurrent.futures import Future, ThreadPoolExecutor

from stmpc_ros.config.kinds import Values
from stmpc_ros.navigation.navigator import Navigator
from stmpc_ros.protocol.messages import ControlPacket, PlantState
from stmpc_ros.protocol.session import PlantSession
from stmpc_ros.server.set_points import Design, SetPointController
from stmpc_ros.server.solver_pool import SolverPool, answer_or_refuse, solver_count


class Workers:
    """They take the long jobs, so that one plant's job does not hold up the other plants."""

    def __init__(self, controller: SetPointController, navigator: Navigator | None) -> None:
        settings, self._controller = controller.settings, controller
        count, is_fleet = solver_count(len(settings.fleet.plants)), len(settings.fleet.plants) > 1
        self.solvers = SolverPool(settings, count, navigator) if count else None
        # A solver's arrays belong to one thread, so the slow lane has a controller of its own.
        self.slow_controller = SetPointController(controller.given) if is_fleet else None
        self._slow_lane, self._builder = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._building: tuple[Values, Future[Design]] | None = None

    def solve_slowly(self, report: PlantState, session: PlantSession) -> Future[ControlPacket]:
        """With every attempt that the solver has, which may take seconds."""
        assert self.slow_controller
        return self._slow_lane.submit(answer_or_refuse, self.slow_controller, report, session, True)

    def is_ready_for(self, goal: Values) -> bool:
        """If not, the goal's problem is built in the background, one goal at a time."""
        if self._building and self._building[1].done():
            (built, job), self._building = self._building, None
            self._controller.keep(built, job.result())
        if self._controller.is_ready_for(goal):
            return True
        if self._building is None:
            logging.getLogger(__name__).info("Preparing for the new goal %s", list(goal))
            self._building = goal, self._builder.submit(self._controller.build, goal)
        return False

    def close(self, *, finish: bool = False) -> None:
        """With `finish`, the reports that are being solved still get their answers."""
        if self.solvers:
            self.solvers.close(finish=finish)
        self._slow_lane.shutdown()
        self._builder.shutdown(cancel_futures=True)
