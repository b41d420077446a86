"""A simulated plant: the model or another, under a disturbance, behind a noisy sensor."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.problem import Problem
from stmpc_ros.errors import InputError
from stmpc_ros.models import shapes
from stmpc_ros.protocol.measured_disturbance import MeasuredDisturbance
from stmpc_ros.protocol.messages import PlantState, PlantTrace, Status
from stmpc_ros.protocol.plant import PlantProtocol
from stmpc_ros.simulation.integrator import IntegrationError
from stmpc_ros.simulation.physics import Physics

_USUAL_TICK = 0.05  # s, as a robot's odometry
_TICKS_IN_HORIZON = 100, 280  # the usual tick gives way to keep between these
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
        protocol: PlantProtocol,
        physics: Physics,
        start: Array,
        now: float,
        rng: np.random.Generator,
    ) -> None:
        self.protocol, self._physics = protocol, physics
        self._latest_physics = physics  # it takes over with its goal's first packet
        self._disturbance, self._rng = settings.disturbance, rng
        self._state, self._time, self._cost = start, now, 0.0
        self.excess = 0.0  # the largest breach of a bound or constraint so far
        self.meter = MeasuredDisturbance(settings.disturbance.bound)
        self._failure = ""
        self._tick = settings.simulator.tick or usual_tick(physics.problem)
        self._gust, self._next_gust = np.zeros_like(start), math.inf
        if self._disturbance.bound:
            self._draw_gust(now)
        self._push = shapes.vector("disturbance.push", self._disturbance.push, len(start))
        self._push_at = now + self._disturbance.push_time if self._push.any() else math.inf
        self._spread = shapes.each("simulator.noise", settings.simulator.noise, len(start))
        if (self._spread < 0).any():
            raise InputError(f"simulator.noise must not be negative: {self._spread.tolist()}")
        # A stream of its own, so that noise does not change a seed's disturbance.
        self._sensor = rng.spawn(1)[0] if self._spread.any() else None
        self._noise: Array = np.zeros_like(start)
        self._draw_noise()

    def set_goal(self, now: float, goal: Array) -> None:
        self.protocol.set_goal(goal)

    def set_problem(self, now: float, flow: Flow, physics: Physics) -> None:
        self._follow_protocol()
        self.protocol.set_problem(now, physics.problem, flow)
        self._latest_physics = physics

    def _follow_protocol(self) -> None:
        if not self.protocol.former:
            self._physics = self._latest_physics

    def next_event(self, now: float) -> float:
        own = min(self._time + self._tick, self._next_gust, self._push_at)
        return min(own, self.protocol.next_event(now))

    def advance(self, now: float) -> None:
        """Moves on to `now`, which must not lie past `next_event`."""
        if now > self._time:
            self._move(now - self._time)
            self._time = now
            self._draw_noise()
        if now >= self._next_gust:
            self._draw_gust(now)
        if now >= self._push_at:
            self._state, self._push_at = self._state + self._push, math.inf

    def poll(self, now: float) -> PlantState | None:
        return self.protocol.poll(now, self._state + self._noise)

    def status_change(self, now: float) -> None:
        """Only a robot tells of its halts."""

    def trace(self, now: float) -> PlantTrace:
        protocol, problem = self.protocol, self.protocol.problem
        error = seen = problem.frame.error(self._state, protocol.goal)
        if self._sensor:
            seen = problem.frame.error(self._state + self._noise, protocol.goal)
        status, note = protocol.status(now), protocol.trouble
        if np.abs(self._state).max() >= _DIVERGED:
            status, note = Status.FAILED, "the plant's state diverged"
        elif self._failure:
            status, note = Status.FAILED, self._failure
        elif protocol.is_local(now) and problem.is_at_goal(error):
            status = Status.ARRIVED
        applied = tuple(protocol.input(now, seen).tolist())
        return PlantTrace(now, tuple(self._state.tolist()), applied, self._cost, status, note)

    def _move(self, duration: float) -> None:
        self._follow_protocol()
        goal = (self.protocol.former or self.protocol).goal
        command = self.protocol.command(self._time)
        try:
            motion = self._physics.move(
                self._state, goal, command, duration, self._gust, self._noise
            )
        except IntegrationError as error:
            self._failure = f"the plant's state diverged or left its model's domain: {error}"
            return
        if isinstance(command, np.ndarray) and not self.protocol.former:
            problem = self.protocol.problem
            ends = problem.frame.error(self._state, goal), problem.frame.error(motion.state, goal)
            self.meter.look(problem, self.protocol.flow, ends, command, duration)
        self._state, self._cost = motion.state, self._cost + motion.cost
        self.excess = max(self.excess, motion.excess)

    def _draw_noise(self) -> None:
        if self._sensor:
            self._noise = self._spread * self._sensor.normal(size=len(self._spread))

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
