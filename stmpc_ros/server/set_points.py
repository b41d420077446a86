"""A controller for any goal, parameters and load. They share one set of compiled solvers."""

import logging
from dataclasses import replace
from functools import lru_cache

import numpy as np

from stmpc_ros.config.kinds import Values
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import with_overrides
from stmpc_ros.errors import InputError
from stmpc_ros.models.plant import Plant
from stmpc_ros.protocol.checks import estimate_fault, report_fault
from stmpc_ros.protocol.controller import ControllerProtocol, refusal
from stmpc_ros.protocol.messages import Cause, ControlPacket, Kind, PlantState
from stmpc_ros.protocol.reasons import with_disturbance, with_estimate
from stmpc_ros.protocol.session import ModelKey, PlantSession
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.synthesis.designs import KEPT_DESIGNS, Designs, stretched
from stmpc_ros.synthesis.resolve import build_problem, resolve

_STRETCHES = 1, 2, 4  # times the horizon; a longer one needs a finer grid, and so a new solver

_logger = logging.getLogger(__name__)


class SetPointController(ControllerProtocol):
    """It answers for the settings' goal and model itself, and passes any other to a copy.

    A load, or a goal where `given` leaves the horizon open, may get a longer horizon. The packets'
    lengths, the rate limit and the terminal levels stay, so the plant need not know.
    """

    def __init__(
        self, given: Settings, plant: Plant | None = None, *, virtual: bool = False
    ) -> None:
        settings = resolve(given, plant)
        timing = Timing.of(settings, virtual=virtual)
        super().__init__(settings, build_problem(settings, plant), timing, virtual=virtual)
        self.warm_up()
        self.given, self._plant, self.designs = given, plant, Designs(settings, self.problem)
        self._controller_for = lru_cache(KEPT_DESIGNS + len(given.fleet.plants))(self._controller)
        self.forget_runs()

    def forget_runs(self) -> None:
        """So that one run does not depend on those before it."""
        self._lengthened: dict[Values, Designs | None] = {}
        self._controller_for.cache_clear()

    def controller_for(self, key: ModelKey) -> ControllerProtocol:
        """Raises InputError for a goal or parameters that cannot be served."""
        designs = self._lengthened.get(key.goal) or self.designs
        if designs.first.serves_goal(key.goal):  # a vehicle's goals then share one controller
            key = key._replace(goal=tuple(designs.first.goal.tolist()))
        return self._controller_for(designs, key)

    def answer(
        self, report: PlantState, session: PlantSession, *, persist: bool = True
    ) -> ControlPacket:
        estimate = session.estimate_for(report)
        if estimate and (fault := estimate_fault(estimate, self.problem)):
            return refusal(report, f"the plant's estimate was refused: {fault}")
        if len(report.goal) != self.problem.states or not np.isfinite(report.goal).all():
            return super().answer(report, session, persist=persist)
        key = ModelKey(report.goal, session.parameters or self.problem.estimate[0])
        if estimate:
            key = ModelKey(report.goal, estimate.parameters, estimate.load)
        try:
            controller = self.controller_for(key)
        except InputError as error:
            return refusal(report, f"the plant's goal was refused: {error}")
        last, seen = session.model, self._change_model(report, session, key)
        packet = None
        is_open = controller is not self and (estimate or not self.given.ocp.horizon)
        if is_open and not (session.tracking or report.goal in self._lengthened):
            least = last.stretch if last and last.goal == key.goal else 1
            packet = self._ask_stretched(report, session, key, least)
        packet = packet or self._ask(controller, report, session, persist)
        if packet.kind == Kind.REFUSED and persist and self._lengthen(controller, report, session):
            packet = self._ask(self.controller_for(key), report, session, persist)
        if packet.kind == Kind.REFUSED and any(key.load) and not session.tracking:
            packet = replace(packet, reason=f"{packet.reason}; the estimated load may be too large")
        packet = with_disturbance(packet, seen)
        return with_estimate(packet, estimate.report_id) if estimate else packet

    def _controller(self, designs: Designs, key: ModelKey) -> ControllerProtocol:
        goal, parameters, load = (np.array(each, dtype=float) for each in key[:3])
        problem = designs.problem_for(goal, parameters, load if len(load) else None)
        problem = stretched(problem, key.stretch) or problem
        if problem is self.problem:
            return self
        settings = self.settings
        if not problem.shares_solvers_with(self.problem):  # a compiler would take far longer
            settings = replace(settings, ocp=replace(settings.ocp, compile=False))
        return ControllerProtocol(settings, problem, self.timing, virtual=self._is_virtual)

    def _change_model(self, report: PlantState, session: PlantSession, key: ModelKey) -> float:
        """A new model voids the last promise. Returns the disturbance that the old one showed."""
        last, session.model, sent = session.model, key, session.sent
        if not (sent and last and last.goal == key.goal and last[:3] != key[:3]):
            return 0.0
        seen = self.controller_for(last).least_disturbance(report, sent)
        session.sent = sent.as_guess()
        return seen

    def _ask_stretched(
        self, report: PlantState, session: PlantSession, key: ModelKey, least: int
    ) -> ControlPacket | None:
        """The horizon was found for the first goal and no load, and may be too short for others."""
        sent, problem = session.sent, self.controller_for(key).problem
        for factor in (each for each in _STRETCHES if each >= least and stretched(problem, each)):
            longer = key._replace(stretch=factor)
            packet = self._ask(self.controller_for(longer), report, session, persist=False)
            if packet.kind != Kind.REFUSED:
                session.model = longer
                return packet
            session.sent = sent
        return None

    def _ask(
        self,
        controller: ControllerProtocol,
        report: PlantState,
        session: PlantSession,
        persist: bool,
    ) -> ControlPacket:
        problem = controller.problem
        if not problem.serves_goal(report.goal):
            report = replace(report, goal=tuple(problem.goal.tolist()))  # the equilibrium beside it
        plan, grid = session.sent and session.sent.plan, (problem.grid_step, problem.intervals)
        if plan and (plan.step, len(plan.states) - 1) != grid:
            session.sent = None  # a plan on another grid is no guess, and its cost no promise
        return ControllerProtocol.answer(controller, report, session, persist=persist)

    def _lengthen(
        self, controller: ControllerProtocol, report: PlantState, session: PlantSession
    ) -> bool:
        problem, is_tried = controller.problem, report.goal in self._lengthened
        if self.given.ocp.horizon or session.tracking or report_fault(report, problem, self.timing):
            return False
        is_own_start = controller is self and (
            report.state == (self.settings.initial_state or (0.0,) * problem.states)
        )
        if is_own_start or report.cause not in (Cause.START, *(() if is_tried else (Cause.RETRY,))):
            return False
        if len(self._lengthened) >= KEPT_DESIGNS:
            self.forget_runs()
        self._lengthened.setdefault(report.goal, None)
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
                return False
            self._lengthened[report.goal] = Designs(settings, build_problem(settings, self._plant))
        except InputError:
            return False
        _logger.info("The way to %s gets a horizon of %g s", report.goal, settings.ocp.horizon)
        return True
