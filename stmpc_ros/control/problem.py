"""The data of the optimal control problem: model, costs, limits, horizon and local law."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.frames import OffsetFrame
from stmpc_ros.control.sets import InputSet, Polytope, excess
from stmpc_ros.control.targets import TargetChoice
from stmpc_ros.solver.functions import BoundFunction, bind
from stmpc_ros.solver.scaling import Units

# From the start and the times of the grid: states and inputs at those times, the likeliest first.
Guesses = Callable[[Array, Array], Iterable[tuple[Array, Array]]]


@dataclass(frozen=True)
class Problem:
    """Every function takes the error from the goal, so the goal is the origin as in the paper."""

    dynamics: BoundFunction  # phi(x, u)
    stage_cost: BoundFunction  # F(x, u)
    terminal_cost: BoundFunction  # V_f(x)
    local_law: BoundFunction  # kappa(x), saturated
    safe_law: BoundFunction  # the input without a valid sample
    saturate: BoundFunction  # moves an input into the input set
    input_set: InputSet
    state_set: Polytope | None
    rate_limit: float  # K_u
    horizon: float  # T_p
    intervals: int
    substeps: int
    terminal_level: float  # eps_f
    handover_level: float  # eps
    exit_level: float
    frame: OffsetFrame
    goal: Array
    goal_input: Array
    goal_tolerance: Array
    course: TargetChoice
    guesses: Guesses | None
    can_blow_up: bool
    constraints: BoundFunction | None = None  # of the error and the input: rows at most zero
    units: Units = field(default_factory=dict)  # for solvers, of "state", "input", "sample", "rate"
    feedback_rate: float = 0.0  # of the fastest mode under the local law

    @cached_property
    def limits(self) -> BoundFunction:
        """The rows of the state bounds, then those of the constraints. There may be none."""
        error, applied = self.dynamics.symbolic.sx_in()
        rows = [excess(self.state_set, error)] if self.state_set else []
        rows += [self.constraints.symbolic(error, applied)] if self.constraints else []
        return bind("limits", [error, applied], ca.vertcat(ca.SX(0, 1), *rows))

    @cached_property
    def room(self) -> Array:
        """By how much the goal keeps each row of `limits`."""
        return -self.limits(np.zeros(self.states), self.goal_input)

    @property
    def states(self) -> int:
        return len(self.goal)

    @property
    def inputs(self) -> int:
        return self.input_set.size

    @property
    def grid_step(self) -> float:
        return self.horizon / self.intervals

    def level(self, error: Array) -> float:
        """V_f."""
        return float(self.terminal_cost(error)[0])

    def distance(self, error: Array, other: Array) -> float:
        """How far two errors are apart, as the root of V_f: in metres, for a vehicle."""
        return max(self.level(self.frame.nearest(error, other) - other), 0.0) ** 0.5

    def is_in_terminal_region(self, error: Array) -> bool:
        """Never true together with `has_left_terminal_region`, whatever the terminal weight."""
        return self.level(error) <= self.handover_level and not self.has_left_terminal_region(error)

    def has_left_terminal_region(self, error: Array) -> bool:
        return self.level(self.frame.departure(error)) > self.exit_level

    def is_at_goal(self, error: Array, share: float = 1.0) -> bool:
        """Whether the error is within `share` of the goal tolerance."""
        return bool((self.frame.distances(error) <= share * self.goal_tolerance).all())

    def serves_goal(self, goal: Sequence[float]) -> bool:
        """Whether the problem, built for `self.goal`, is also the one for `goal`."""
        if len(goal) != self.states or not all(abs(value) < 1e9 for value in goal):
            return False
        if self.frame.serves_any_goal and self.state_set is None:
            return True
        return bool(np.abs(self.goal - goal).max() < 1e-9)
