"""The data of the optimal control problem: model, costs, limits, horizon and local law."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.frames import OffsetFrame
from stmpc_ros.control.sets import Box, InputSet, Polytope, bounding_box, excess
from stmpc_ros.control.targets import TargetChoice
from stmpc_ros.solver.functions import BoundFunction, Data, Expression, bind
from stmpc_ros.solver.scaling import Units

Built = TypeVar("Built")
# From the start, the times of the grid and the origin: errors and inputs at those times, the
# likeliest first.
Guesses = Callable[[Array, Array, Array], Iterable[tuple[Array, Array]]]


@dataclass(frozen=True)
class Problem:
    """Every function takes the error from the goal, so the goal is the origin as in the paper.

    What depends on the goal, the model's parameters or its load is `data`. So `at` gives the
    problem for other values at once, and the two share all functions and solvers.
    """

    data: Data  # origin, parameters, terminal_level, and what else this model can vary
    model: ca.Function  # dx/dt from the state itself, the input and the parameters
    dynamics: BoundFunction  # phi(x, u)
    stage_cost: BoundFunction  # F(x, u)
    terminal_cost: BoundFunction  # V_f(x)
    local_law: BoundFunction  # kappa(x), saturated
    unsaturated_law: BoundFunction  # what kappa asks for
    safe_law: BoundFunction  # the input without a valid sample
    saturate: BoundFunction  # moves an input into the input set
    input_set: InputSet
    bounds: Box | None  # on the state itself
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
    measured: ca.Function | None  # of the state; None where the state itself is measured
    controlled: list[int]  # the states that follow a reference
    reference_tolerance: Array  # for each of those
    holds_goal: bool = True  # false for a plant with no equilibrium, which can only track
    constraints: BoundFunction | None = None  # of the error and the input: rows at most zero
    units: Units = field(default_factory=dict)  # for solvers, of "state", "input", "sample", "rate"
    feedback_rate: float = 0.0  # of the fastest mode under the local law
    _shared: dict[Hashable, Any] = field(default_factory=dict, init=False, compare=False)

    def __post_init__(self) -> None:
        if "grid_step" in self.data and self.data.value("grid_step")[0] != self.grid_step:
            object.__setattr__(self, "data", self.data.with_values(grid_step=self.grid_step))

    def at(self, values: dict[str, Any] | None = None, **changes: Any) -> "Problem":
        """With other `values` of the data, and `changes` of fields that no function is built on."""
        data = self.data.with_values(**(values or {}), **changes)
        fields = vars(self).items()
        bound: dict[str, Any] = {
            key: f.at(data) for key, f in fields if isinstance(f, BoundFunction) and f.data
        }
        bound.pop("limits", None)
        moved = replace(self, data=data, **bound | changes)
        object.__setattr__(moved, "_shared", self._shared)
        return moved

    def shared(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """Built once for this problem and all that `at` makes of it."""
        if key not in self._shared:
            self._shared[key] = build()
        built: Built = self._shared[key]
        return built

    def shares_solvers_with(self, other: "Problem") -> bool:
        return self._shared is other._shared

    def function(
        self, name: str, value: Callable[..., Expression], arity: int = 2
    ) -> BoundFunction:
        """A shared function of the error and the input, or with an `arity` of 1 of the error."""

        def build() -> BoundFunction:
            arguments = self.variables()[:arity]
            return bind(name, arguments, value(*arguments), data=self.data)

        return self.shared(name, build).at(self.data)

    def variables(self) -> list[Expression]:
        """New symbols for the error and the input."""
        return [ca.SX.sym("state", self.states), ca.SX.sym("input", self.inputs)]

    def state_expression(self, error: Expression) -> Expression:
        return self.frame.state_expression(error, self.data.symbol("origin"))

    @property
    def input_box(self) -> tuple[Array, Array]:
        """The least and the most of each input."""
        return self.shared("input box", lambda: bounding_box(self.input_set))

    @property
    def origin(self) -> Array:
        """The state whose error is zero."""
        return self.data.value("origin")

    @property
    def parameters(self) -> Array:
        return self.data.value("parameters")

    @property
    def estimate(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Its parameters and its load, as a message carries them."""
        return tuple(self.parameters.tolist()), tuple(self.data.value("load").tolist())

    @cached_property
    def state_set(self) -> Polytope | None:
        """The state bounds, as they look from the goal."""
        if self.bounds is None:
            return None
        normals, frame = self.bounds.normals, self.frame
        axes = np.array(
            [frame.error(self.origin + axis, self.goal) for axis in np.eye(self.states)]
        )
        return Polytope(normals @ axes, self.bounds.offsets - normals @ self.origin)

    @cached_property
    def limits(self) -> BoundFunction:
        """The rows of the state bounds, then those of the constraints. There may be none."""

        def rows(error: Expression, applied: Expression) -> Expression:
            rows = [excess(self.bounds, self.state_expression(error))] if self.bounds else []
            rows += [self.constraints.expression(error, applied)] if self.constraints else []
            return ca.vertcat(ca.SX(0, 1), *rows)

        return self.function("limits", rows)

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
    def measurements(self) -> int:
        return self.states if self.measured is None else int(self.measured.numel_out(0))

    @property
    def grid_step(self) -> float:
        return self.horizon / self.intervals

    @property
    def step_expression(self) -> Expression:
        """`grid_step` for a shared function, which then serves a longer horizon too."""
        return self.data.symbol("grid_step", self.grid_step)

    def linearisation_at(self, error: Array, applied: Array) -> Array:
        """A and B, side by side."""

        def slopes(*both: Expression) -> Expression:
            return ca.jacobian(self.dynamics.expression(*both), ca.vertcat(*both)).T

        return self.function("linearisation", slopes)(error, applied).reshape(self.states, -1)

    def level(self, error: Array) -> float:
        """V_f."""
        return float(self.terminal_cost(error)[0])

    def distance(self, error: Array, other: Array) -> float:
        """How far two errors are apart, as the root of V_f: in metres, for a vehicle."""
        return max(self.level(self.frame.nearest(error, other) - other), 0.0) ** 0.5

    def tracking_distance(self, difference: Array) -> Array:
        """The size of each row of differences in the controlled states, in the least tolerance."""
        weights = self.reference_tolerance.min() / self.reference_tolerance
        return np.asarray(np.linalg.norm(difference * weights, axis=-1))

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
        if self.frame.serves_any_goal and self.bounds is None:
            return True
        return bool(np.abs(self.goal - goal).max() < 1e-9)
