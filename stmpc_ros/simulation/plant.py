"""The model itself as the plant, under a bounded disturbance."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.flow import Flow
from stmpc_ros.plants import shapes
from stmpc_ros.protocol.messages import PlantState, PlantTrace, Status
from stmpc_ros.protocol.plant import PlantProtocol

_TICK = 0.05  # the plant measures its state at least this often
_DIVERGED = 1e8


class SimulatedPlant:
    """Integrates from event to event, so a sample switches at its exact time."""

    is_stuck = False

    def __init__(
        self,
        settings: Settings,
        protocol: PlantProtocol,
        flow: Flow,
        start: Array,
        now: float,
        rng: np.random.Generator,
    ) -> None:
        self.protocol, self._problem, self._flow = protocol, protocol.problem, flow
        self._disturbance, self._rng = settings.disturbance, rng
        self._state, self._time, self._cost = start, now, 0.0
        self._tick = min(_TICK, self._problem.grid_step)
        self._gust, self._next_gust = np.zeros_like(start), math.inf
        if self._disturbance.bound:
            self._draw_gust(now)
        self._push = shapes.vector("disturbance.push", self._disturbance.push, len(start))
        self._push_at = now + self._disturbance.push_time if self._push.any() else math.inf

    def set_goal(self, now: float, goal: Array) -> None:
        self.protocol.set_goal(goal)

    def next_event(self, now: float) -> float:
        own = min(self._time + self._tick, self._next_gust, self._push_at)
        return min(own, self.protocol.next_event(now))

    def advance(self, now: float) -> None:
        """Moves on to `now`, which must not lie past `next_event`."""
        if now > self._time:
            frame, goal = self._problem.frame, self.protocol.goal
            error, cost = self._flow.advance(
                frame.error(self._state, goal),
                self.protocol.command(self._time),
                now - self._time,
                self._gust,
            )
            if np.isfinite(error).all():
                self._state, self._cost = frame.state(error, goal), self._cost + cost
            else:
                self._state = np.full_like(error, _DIVERGED)
            self._time = now
        if now >= self._next_gust:
            self._draw_gust(now)
        if now >= self._push_at:
            self._state, self._push_at = self._state + self._push, math.inf

    def poll(self, now: float) -> PlantState | None:
        return self.protocol.poll(now, self._state)

    def news(self, now: float) -> None:
        """Only a robot tells of its halts."""

    def trace(self, now: float) -> PlantTrace:
        error = self._problem.frame.error(self._state, self.protocol.goal)
        status, note = self.protocol.status(now), self.protocol.trouble
        if np.abs(self._state).max() >= _DIVERGED:
            status, note = Status.FAILED, "the plant's state diverged"
        elif self.protocol.is_local(now) and self._problem.is_at_goal(error):
            status = Status.ARRIVED
        applied = tuple(self.protocol.input(now, error).tolist())
        return PlantTrace(now, tuple(self._state.tolist()), applied, self._cost, status, note)

    def _draw_gust(self, now: float) -> None:
        """Uniform in the ball of radius w_max."""
        direction = self._rng.normal(size=len(self._state))
        size = self._disturbance.bound * self._rng.random() ** (1 / len(direction))
        self._gust = size * direction / np.linalg.norm(direction)
        self._next_gust = now + self._disturbance.hold_time
