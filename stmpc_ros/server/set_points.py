"""A controller that serves any set-point, by building the control problem for each new one."""

import logging
from dataclasses import replace

import numpy as np

from stmpc_ros.config.kinds import Values
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import with_overrides
from stmpc_ros.errors import InputError
from stmpc_ros.models.plant import Plant
from stmpc_ros.protocol.checks import report_fault
from stmpc_ros.protocol.controller import ControllerProtocol, refusal
from stmpc_ros.protocol.messages import Cause, ControlPacket, Kind, PlantState
from stmpc_ros.protocol.session import PlantSession
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.synthesis.goals import KEPT_GOALS, ByGoal
from stmpc_ros.synthesis.resolve import build_problem, resolve

Design = ControllerProtocol | str  # or why the goal has none

_logger = logging.getLogger(__name__)


class SetPointController(ControllerProtocol):
    """It answers for the settings' goal itself, and builds a controller for each other one.

    Where `given` leaves the horizon open, a goal that is out of its reach gets a longer one. The
    packets' lengths, the rate limit and the terminal levels stay, so the plant need not know.
    """

    def __init__(
        self, given: Settings, plant: Plant | None = None, *, virtual: bool = False
    ) -> None:
        settings = resolve(given, plant)
        timing = Timing.of(settings, virtual=virtual)
        super().__init__(settings, build_problem(settings, plant), timing)
        self.given, self._plant = given, plant
        self._room = KEPT_GOALS + len(given.fleet.plants)
        self._designs: ByGoal[Design] = ByGoal(self._room)
        self.forget_horizons()

    def forget_horizons(self) -> None:
        """So that one run does not depend on those before it."""
        self._lengthened: ByGoal[ControllerProtocol] = ByGoal(self._room)

    def is_ready_for(self, goal: Values) -> bool:
        """Whether an answer needs no `build`."""
        is_malformed = len(goal) != self.problem.states or not np.isfinite(goal).all()
        return is_malformed or self.problem.serves_goal(goal) or bool(self._designs.get(goal))

    def build(self, goal: Values) -> Design:
        """It changes nothing here, so it may run on another thread. Give the result to `keep`."""
        try:
            return self._controller(with_overrides(self.settings, {"goal": goal}))
        except InputError as error:
            return str(error)

    def keep(self, goal: Values, design: Design) -> None:
        self._designs.put(goal, design)

    def design_for(self, goal: Values) -> Design:
        if not self.is_ready_for(goal):
            self.keep(goal, self.build(goal))
        return self._lengthened.get(goal) or self._designs.get(goal) or self

    def answer(
        self, report: PlantState, session: PlantSession, *, persist: bool = True
    ) -> ControlPacket:
        design = self.design_for(report.goal)
        if isinstance(design, str):
            return refusal(report, f"the plant's goal was refused: {design}")
        packet = self._ask(design, report, session, persist)
        if packet.kind == Kind.REFUSED and persist and (longer := self._lengthen(design, report)):
            return self._ask(longer, report, session, persist)
        return packet

    def _ask(
        self, design: ControllerProtocol, report: PlantState, session: PlantSession, persist: bool
    ) -> ControlPacket:
        problem = design.problem
        if design is not self and not problem.serves_goal(report.goal):
            report = replace(report, goal=tuple(problem.goal.tolist()))  # the equilibrium beside it
        plan, grid = session.sent and session.sent.plan, (problem.grid_step, problem.intervals)
        if plan and (plan.step, len(plan.states) - 1) != grid:
            session.sent = None  # a plan on another grid is no guess, and its cost no promise
        return ControllerProtocol.answer(design, report, session, persist=persist)

    def _lengthen(
        self, design: ControllerProtocol, report: PlantState
    ) -> ControllerProtocol | None:
        problem = design.problem
        if self.given.ocp.horizon or report_fault(report, problem, self.timing):
            return None
        is_tried = self._lengthened.get(report.goal) is not None
        is_own_start = design is self and (
            report.state == (self.settings.initial_state or (0.0,) * problem.states)
        )
        if is_own_start or report.cause not in (Cause.START, *(() if is_tried else (Cause.RETRY,))):
            return None
        self._lengthened.put(report.goal, design)
        agreed = {
            "goal": report.goal,
            "initial_state": report.state,
            "input.rate_limit": problem.rate_limit,
            "terminal.handover_level": problem.handover_level,
            "terminal.level": problem.terminal_level,
        }
        try:
            settings = resolve(with_overrides(self.given, agreed), self._plant)
            if (settings.ocp.horizon or 0.0) <= problem.horizon:
                return None
            longer = self._controller(settings)
        except InputError:
            return None
        _logger.info("The way to %s gets a horizon of %g s", report.goal, longer.problem.horizon)
        return self._lengthened.put(report.goal, longer)

    def _controller(self, settings: Settings) -> ControllerProtocol:
        return ControllerProtocol(settings, build_problem(settings, self._plant), self.timing)
