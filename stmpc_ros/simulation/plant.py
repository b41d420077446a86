"""A simulated plant: the model or another, under a disturbance, behind a noisy sensor."""

import math
from collections.abc import Sequence

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.problem import Problem
from stmpc_ros.estimation.plant_side import PlantSide
from stmpc_ros.models import shapes
from stmpc_ros.protocol.measured_disturbance import MeasuredDisturbance
from stmpc_ros.protocol.messages import (
    ControllerMessage,
    PlantState,
    PlantTrace,
    ReportAttachment,
    Status,
)
from stmpc_ros.simulation.integrator import IntegrationError
from stmpc_ros.simulation.physics import Faults, Physics
from stmpc_ros.solver.functions import BoundFunction

_USUAL_TICK = 0.05  # s, as a robot's odometry
_TICKS_IN_HORIZON = 100, 280  # the usual tick gives way to keep between these
# A law on an estimate is held for at most this many of its time constants, but the tick shrinks
# by no more than the second factor.
_HELD_LAW, _FINEST = 0.5, 50
_DIVERGED = 1e8  # a state this large is lost, and soon overflows


def usual_tick(problem: Problem) -> float:
    """How often the plant measures its state, at least. The horizon gives its time scale."""
    longest, shortest = (problem.horizon / count for count in _TICKS_IN_HORIZON)
    return min(max(_USUAL_TICK, shortest), longest, problem.grid_step)


class SimulatedPlant:
    """Integrates from event to event, so a sample switches at its exact time."""

    is_stuck = False

    def __init__(
        self,
        settings: Settings,
        side: PlantSide,
        physics: Physics,
        start: Array,
        now: float,
        rng: np.random.Generator,
    ) -> None:
        self.side, self.protocol, self._physics = side, side.protocol, physics
        problem = side.protocol.problem
        self._disturbance, self._rng = settings.disturbance, rng
        self._state, self._time, self._cost = start, now, 0.0
        self.excess = 0.0  # the largest breach of a bound or constraint so far
        self.meter = MeasuredDisturbance(settings.disturbance.bound)
        self._failure = ""
        tick = usual_tick(problem)
        if side.observer and not side.observer.is_exact and problem.feedback_rate:
            tick = max(min(tick, _HELD_LAW / problem.feedback_rate), tick / _FINEST)
        self._tick = settings.simulator.tick or tick
        self._gust, self._next_gust = np.zeros_like(start), math.inf
        if self._disturbance.bound:
            self._draw_gust(now)
        self._push = shapes.vector("disturbance.push", self._disturbance.push, len(start))
        self._push_at = now + self._disturbance.push_time if self._push.any() else math.inf
        self._spread = shapes.spread(
            "simulator.noise", settings.simulator.noise, problem.measurements
        )
        self._measured = problem.measured and BoundFunction(problem.measured)
        # A stream of its own, so that noise does not change a seed's disturbance.
        self._sensor = rng.spawn(1)[0] if self._spread.any() else None
        self._noise: Array = np.zeros_like(start)  # as a law that acts all the time sees it
        self._measure()

    def set_goal(self, now: float, goal: Array) -> None:
        self.side.set_goal(now, goal)

    def receive(self, now: float, message: ControllerMessage) -> str | None:
        return self.side.receive(now, message)

    def next_event(self, now: float) -> float:
        own = min(self._time + self._tick, self._next_gust, self._push_at)
        return min(own, self.side.next_event(now))

    def advance(self, now: float) -> None:
        """Moves on to `now`, which must not lie past `next_event`."""
        has_changed = now > self._time or now >= self._push_at
        if now > self._time:
            self._move(now - self._time)
            self._time = now
        if now >= self._next_gust:
            self._draw_gust(now)
        if now >= self._push_at:
            self._state, self._push_at = self._state + self._push, math.inf
        if has_changed:
            self._measure()

    def poll(self, now: float) -> Sequence[ReportAttachment | PlantState]:
        return self.side.poll(now)

    def status_change(self, now: float) -> None:
        """Only a robot tells of its halts."""

    def trace(self, now: float) -> PlantTrace:
        protocol, problem = self.protocol, self.protocol.problem
        error = problem.frame.error(self._state, protocol.goal)
        status, note = protocol.status(now), protocol.trouble or self.side.rest_fault(now)
        if np.abs(self._state).max() >= _DIVERGED:
            status, note = Status.FAILED, "the plant's state diverged"
        elif self._failure:
            status, note = Status.FAILED, self._failure
        elif protocol.is_local(now) and problem.is_at_goal(error):
            status = Status.ARRIVED
        applied = tuple(self.side.input(now).tolist())
        return PlantTrace(now, tuple(self._state.tolist()), applied, self._cost, status, note)

    def _move(self, duration: float) -> None:
        in_charge, command = self.protocol.former or self.protocol, self.side.command(self._time)
        problem, goal = in_charge.flow.problem, in_charge.goal
        faults = Faults(self._gust, self._noise, self.side.parameters)
        try:
            motion = self._physics.move(self._state, problem, goal, command, duration, faults)
        except IntegrationError as error:
            self._failure = f"the plant's state diverged or left its model's domain: {error}"
            return
        self.side.applied(command, duration)
        if isinstance(command, np.ndarray) and not self.protocol.former:
            ends = problem.frame.error(self._state, goal), problem.frame.error(motion.state, goal)
            self.meter.look(problem, self.protocol.flow, ends, command, duration)
        self._state, self._cost = motion.state, self._cost + motion.cost
        self.excess = max(self.excess, motion.excess)

    def _measure(self) -> None:
        measurement = self._measured(self._state) if self._measured else self._state
        if self._sensor:
            noise = self._spread * self._sensor.normal(size=len(self._spread))
            measurement, self._noise = measurement + noise, self._noise if self._measured else noise
        self.side.measure(measurement)

    def _draw_gust(self, now: float) -> None:
        disturbance = self._disturbance
        direction = self._rng.normal(size=len(self._state))
        size = disturbance.factor * disturbance.bound
        if disturbance.kind == "random":  # uniform in the ball
            size *= self._rng.random() ** (1 / len(direction))
        self._gust = size * direction / np.linalg.norm(direction)
        self._next_gust = (
            math.inf if disturbance.kind == "constant" else now + disturbance.hold_time
        )
