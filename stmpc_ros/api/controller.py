"""The controller on its own, to be stepped from a user's simulator."""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from stmpc_ros.api.packet import Packet, state_vector
from stmpc_ros.api.scenario import Scenario, for_reference, load_scenario
from stmpc_ros.arrays import Array
from stmpc_ros.config.kinds import shorten
from stmpc_ros.config.schema import FleetSettings
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.problem import Problem
from stmpc_ros.errors import InputError, PlanningError
from stmpc_ros.protocol.checks import TIME_TOLERANCE
from stmpc_ros.protocol.measured_disturbance import MeasuredDisturbance
from stmpc_ros.protocol.messages import Cause, ControlPacket, Estimate, Kind, PlantState
from stmpc_ros.protocol.reasons import read_reason, with_disturbance
from stmpc_ros.server.core import ControllerCore
from stmpc_ros.server.set_points import SetPointController
from stmpc_ros.tracking.reference import Reference, ReferenceFunction


class Controller:
    """A state in, timed samples and their certificate out. It belongs to one plant and thread.

    `scenario`, `parameters` and `reference` are those of `simulate`. There is no link, so a packet
    starts at once. There is no plant's side either, so nothing is estimated: `Loop` does that.
    """

    def __init__(
        self,
        scenario: Scenario,
        parameters: Mapping[str, object] | None = None,
        reference: ReferenceFunction | None = None,
    ) -> None:
        settings, plant = load_scenario(scenario, for_reference(scenario, parameters, reference))
        if settings.navigation.avoids or settings.waypoints:
            raise InputError(
                "a Controller heads straight for its goal, so it cannot take navigation.map, "
                "navigation.avoid or waypoints: use simulate or the nodes"
            )
        self._protocol = SetPointController(settings, plant, virtual=True)
        size = len(self._protocol.problem.controlled)
        self._reference = None if reference is None else Reference.of_function(reference, size)
        self.reset()

    def reset(self) -> None:
        """Begins another run, at any time and with the first goal. Nothing is built again."""
        self._protocol.forget_runs()
        self._problem = self._protocol.problem
        alone = replace(self._protocol.settings, fleet=FleetSettings())
        self._goal, self._core = self._problem.goal, ControllerCore(alone, self._protocol)
        if self._reference:
            self._core.follow("", self._reference)
        self._last: Packet | None = None
        self._steps, self._is_local = 0, False
        self._meter = MeasuredDisturbance(self._protocol.settings.disturbance.bound)

    @property
    def goal(self) -> Array:
        return self._goal.copy()

    def step(
        self,
        state: ArrayLike,
        time: float | None = None,
        *,
        goal: ArrayLike | None = None,
        parameters: ArrayLike | None = None,
    ) -> Packet:
        """The packet that starts from `state` at `time`: by default 0, then the last one's end.

        `goal` is a new set-point, and `parameters` are new values of the model's; both stay. Raises
        `InputError` for a bad argument, and `PlanningError` where no plan is found. A call that
        raises changes nothing.
        """
        measured, now = state_vector("state", state, self._problem), self._time(time)
        target, problem = self._aim(goal, parameters)
        is_new = self._last is None or not np.array_equal(target, self._goal)
        report = PlantState(
            id=self._steps + 1,
            stamp=now,
            start_time=now,
            state=tuple(measured.tolist()),
            goal=tuple(target.tolist()),
            last_packet=self._steps,
            cause=Cause.START if is_new else self._cause(now),
            local=self._is_local and not is_new,
        )
        before = copy(self._core.sessions[""])
        try:
            estimate = Estimate(report.id, now, *problem.estimate)
            is_as_given = (
                problem.estimate == self._protocol.problem.estimate and not before.estimate
            )
            answer, *_ = self._core.exchange(now, [report] if is_as_given else [estimate, report])
            assert isinstance(answer, ControlPacket)
            if answer.kind == Kind.REFUSED:
                raise PlanningError(read_reason(answer.reason).text)
        except BaseException:
            self._core.sessions[""] = before
            raise
        self._goal, self._problem, self._steps = target, problem, report.id
        self._is_local = answer.kind != Kind.PLANNED
        answer, self._meter.largest = (
            with_disturbance(answer, self._meter.largest),
            0.0,
        )
        self._last = Packet(answer, target, problem, Flow(problem), self._meter)
        return self._last

    def local_law(self, state: ArrayLike) -> Array:
        """The saturated input that holds the goal from nearby."""
        problem = self._problem
        return problem.local_law(
            problem.frame.error(state_vector("state", state, problem), self._goal)
        )

    def is_at_goal(self, state: ArrayLike) -> bool:
        """Whether `state` is within `goal_tolerance`."""
        problem = self._problem
        return problem.is_at_goal(
            problem.frame.error(state_vector("state", state, problem), self._goal)
        )

    def _time(self, time: float | None) -> float:
        last = self._last
        if time is None:
            return 0.0 if last is None else last.start if last.is_hand_over else last.end
        if not isinstance(time, Real) or not math.isfinite(time):
            raise InputError(f"time must be a finite number, not {shorten(time)}")
        if last and time < last.start:
            raise InputError(
                f"time {time:g} lies before the last step's, {last.start:g}; reset() begins anew"
            )
        return float(time)

    def _aim(self, goal: ArrayLike | None, parameters: ArrayLike | None) -> tuple[Array, Problem]:
        designs, target, values = self._protocol.designs, self._goal, self._problem.parameters
        if goal is None and parameters is None:
            return target, self._problem
        if parameters is not None:
            values = designs.checked_parameters(parameters, target)
        if goal is not None:
            typed = state_vector("goal", goal, self._problem)
            is_changed = not np.array_equal(values, designs.first.parameters)
            target = designs.checked_goal(typed, values if is_changed else None)
        return target, designs.problem_for(target, values)

    def _cause(self, now: float) -> Cause:
        assert self._last is not None
        if self._last.is_hand_over:
            return Cause.PUSHED_OUT
        return Cause.STRAYED if now < self._last.end - TIME_TOLERANCE else Cause.SCHEDULED
