"""All that runs beside a plant: its observer, its end of the link, and the model that both use."""

import math

import numpy as np
from numpy.typing import ArrayLike

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.problem import Problem
from stmpc_ros.estimation.observer import Observer
from stmpc_ros.estimation.sent_estimates import SentEstimates
from stmpc_ros.protocol.checks import predicted_start
from stmpc_ros.protocol.messages import (
    ControllerMessage,
    ControlPacket,
    Estimate,
    PlantState,
    QueueNotice,
    ReportRequest,
)
from stmpc_ros.protocol.plant import Feedback, PlantProtocol
from stmpc_ros.protocol.reasons import read_reason
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.solver.functions import BoundFunction
from stmpc_ros.synthesis.designs import Designs

# Standard deviations by which the estimate must differ: from the model that packets are planned on,
# to replace it and so void a promise; and from the local law's, to be worth a new equilibrium.
_FOR_PLANS, _FOR_THE_LAW = 4.0, 0.2
_BEYOND_BOUND = 1.25  # times disturbance.bound: the mean of allowed gusts stays below it
_RESTING = 0.1  # of its distance from the goal: a plant that moves less in a horizon is at rest


class PlantSide:
    """A simulated plant and a real rig both drive this. `settings` are resolved."""

    def __init__(self, settings: Settings, designs: Designs, timing: Timing) -> None:
        self._settings, self._designs, problem = settings, designs, designs.first
        self.protocol = PlantProtocol(problem, timing)
        self.protocol.stay = self._stay
        self.state: Array = problem.origin
        self.parameters = problem.parameters  # as the user has set them
        self._planned = problem.parameters, problem.data.value("load")
        self._sent, self._is_asked = SentEstimates(), False
        self._rested: tuple[float, Array] | None = None
        estimator, self.observer = settings.estimator, None
        learned = list(estimator.parameters)
        if problem.frame.serves_any_goal and estimator.load:
            learned = learned or [0, 1]
        self._is_filtered = problem.measured is not None or estimator.noise is not None
        if learned or "load" in problem.data or self._is_filtered:
            self.observer = Observer(settings, problem, learned)

    def checked_goal(self, goal: ArrayLike | None) -> Array:
        """The goal as it is taken, or an InputError."""
        is_changed = not np.array_equal(self.parameters, self._designs.first.parameters)
        return self._designs.checked_goal(goal, self.parameters if is_changed else None)

    def checked_parameters(self, values: ArrayLike | None) -> Array:
        return self._designs.checked_parameters(values, self.protocol.goal)

    def set_goal(self, now: float, goal: Array) -> None:
        """For a goal that `checked_goal` gave."""
        protocol = self.protocol
        if self._designs.first.frame.serves_any_goal and protocol.problem.serves_goal(
            goal.tolist()
        ):
            if protocol.is_tracking or not np.array_equal(goal, protocol.goal):
                protocol.set_goal(goal)
        elif protocol.is_tracking or not protocol.problem.serves_goal(goal.tolist()):
            protocol.set_problem(now, self._model(goal))

    def set_parameters(self, values: Array) -> None:
        """For values that `checked_parameters` gave. The plant then reports at once."""
        self.parameters, self._planned = values, (values, self._planned[1])
        if self.observer:
            self.observer.parameters = values.copy()
        self.protocol.ask_again()

    def command(self, now: float) -> Array | BoundFunction:
        """A law acts all the time on a state that is measured, but on an estimate only in steps."""
        if self.observer and not self.observer.is_exact:
            return self.input(now)
        return self.protocol.command(now)

    def input(self, now: float) -> Array:
        protocol = self.protocol
        return protocol.input(now, protocol.problem.frame.error(self.state, protocol.goal))

    def applied(self, command: Array | BoundFunction, duration: float) -> None:
        """Tells the observer what the plant has been given."""
        if self.observer and duration > 0:
            in_charge = self.protocol.former or self.protocol
            self.observer.predict(in_charge.flow, in_charge.goal, command, duration)
            self.state = self.observer.state if self._is_filtered else self.state

    def measure(self, measurement: Array) -> None:
        if self.observer:
            self.observer.correct(measurement)
        self.state = self.observer.state if self.observer and self._is_filtered else measurement

    def next_event(self, now: float) -> float:
        return self.protocol.next_event(now) if self._has_task else math.inf

    def poll(self, now: float) -> list[Estimate | PlantState]:
        """What to send now."""
        protocol = self.protocol
        if not self._has_task:
            return []
        if protocol.runs_local_law(now):
            self._follow_estimate()
        was_local = protocol.is_local(now)
        if (report := protocol.poll(now, self.state)) is None:
            return []
        self._adopt_estimate(now, was_local and report.local)
        protocol.use(model := self._model(protocol.goal))
        is_as_given = np.array_equal(model.parameters, self._designs.first.parameters)
        if is_as_given and not (self._planned[1].any() or self._sent):
            return [report]
        return [self._sent.message(report, model), report]

    def receive(self, now: float, message: ControllerMessage) -> str | None:
        """Returns why a packet was dropped, if it is faulty."""
        protocol = self.protocol
        if isinstance(message, ReportRequest):
            self._is_asked = True
            protocol.ask_again()
        elif isinstance(message, ControlPacket) and protocol.awaits(now, message):
            if protocol.is_tracking and not read_reason(message.reason).is_tracking:
                self._end_reference(now, predicted_start(message, self.state))
                return None
            model = self._sent.model_of(message) or self._designs.first
            is_current = model.serves_goal(protocol.goal.tolist())
            values = model.parameters, model.data.value("load")
            protocol.use(model if is_current else self._designs.problem_for(protocol.goal, *values))
        if not isinstance(message, ControlPacket | QueueNotice):
            return None
        fault = protocol.receive(now, message)
        if protocol.is_tracking and not self.observer and self._learns_gains_on_a_reference:
            self.observer = Observer(self._settings, self._designs.first, [0, 1])
            self.observer.parameters = self.parameters.copy()
            self.observer.correct(self.state)
        return fault

    def rest_fault(self, now: float) -> str:
        """What to say of a plant that the local law has brought to rest off its goal."""
        protocol, problem = self.protocol, self.protocol.problem
        error = problem.frame.error(self.state, protocol.goal)
        if not protocol.is_local(now) or problem.is_at_goal(error):
            self._rested = None
            return ""
        distances = problem.frame.distances(error)
        if (
            not self._rested
            or np.abs(distances - self._rested[1]).max() > _RESTING * distances.max()
        ):
            self._rested = now, distances
        if now - self._rested[0] < problem.horizon:
            return ""
        remedy = "set estimator.load, and name the states that must meet it in controlled_states"
        if "load" in problem.data:
            remedy = "name the states that must meet it in controlled_states"
        if "load" in problem.data and self._settings.controlled_states:
            remedy = (
                "its load may need more input than the limits allow, or a larger goal_tolerance"
            )
        off = distances.max()
        return f"the plant rests {off:.2g} off its goal, so the model is wrong: {remedy}"

    @property
    def _has_task(self) -> bool:
        """A plant with no equilibrium is silent until the controller has a reference for it."""
        return self.protocol.problem.holds_goal or self._is_asked

    @property
    def _learns_gains_on_a_reference(self) -> bool:
        is_vehicle = self._designs.first.frame.serves_any_goal
        return is_vehicle and self._settings.estimator.load is not False

    def _model(self, goal: Array) -> Problem:
        return self._designs.problem_for(goal, *self._planned)

    def _estimate(self, observer: Observer) -> tuple[Array, Array]:
        return observer.parameters.copy(), observer.load[: len(self._planned[1])]

    def _adopt_estimate(self, now: float, is_local: bool) -> None:
        """What `disturbance.bound` allows for is left to that, so that its guarantees hold."""
        observer, model = self.observer, self._designs.first.model
        deviations = _FOR_THE_LAW if is_local else _FOR_PLANS
        if observer is None or not observer.differs_from(*self._planned, deviations):
            return
        estimate, bound = self._estimate(observer), self._settings.disturbance.bound
        if bound and not is_local:
            new, old = (
                model(self.state, self.input(now), p).full().ravel() + (d if len(d) else 0.0)
                for p, d in (estimate, self._planned)
            )
            if np.linalg.norm(new - old) <= _BEYOND_BOUND * bound:
                return
        self._planned = estimate

    def _follow_estimate(self) -> None:
        observer, protocol, data = self.observer, self.protocol, self.protocol.problem.data
        if observer and observer.differs_from(
            data.value("parameters"), data.value("load"), _FOR_THE_LAW
        ):
            protocol.use(self._designs.problem_for(protocol.goal, *self._estimate(observer)))

    def _stay(self, state: Array) -> Feedback | None:
        """Without samples, a plant on a reference stays where it is, not where its goal was."""
        problem = self.protocol.problem
        if problem.frame.serves_any_goal or not problem.holds_goal:
            return None
        here = self._designs.moved(problem, state)
        return Feedback.of(here, here.goal, here.safe_law)

    def _end_reference(self, now: float, last: Array) -> None:
        """The controller has no more of it, so the plant takes its `last` state for its goal."""
        protocol = self.protocol
        if protocol.problem.holds_goal:
            goal = self._designs.goal_near(last, self.parameters)
            self.set_goal(now, protocol.goal if goal is None else goal)
        else:
            self._is_asked = False
            protocol.set_goal(protocol.goal)
