"""The `Plant` class: a model's dynamics, limits and costs, as a user writes them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from stmpc_ros.arrays import Array
from stmpc_ros.config.kinds import shorten
from stmpc_ros.config.schema import MAX_STATES
from stmpc_ros.control.sets import InputSet, bounding_box
from stmpc_ros.errors import InputError
from stmpc_ros.solver.functions import Expression


@dataclass(frozen=True, kw_only=True)
class Plant:
    """dx/dt = dynamics(x, u). Each function takes and returns CasADi expressions.

    The costs and the local law take the error from the goal. The stage cost's input is measured
    from the input that holds the goal; the local law returns the whole input. What is left out
    comes from the parameters or is designed: a quadratic stage cost, and the Riccati terminal cost
    and law. Parameters win over fields. `constraints(x, u)` takes the state and input themselves,
    and returns values that must all stay at most zero. `guess(start, times)` alone works on NumPy
    arrays: it returns states and inputs at those times, from which the solver starts.

    With `parameters`, it is `dynamics(x, u, p)`, and `p` can change or be learned while the plant
    runs. `measured(x)` returns what the sensors give, which by default is the state.
    """

    states: int
    dynamics: Callable[..., Expression]
    input_set: InputSet
    stage_cost: Callable[[Expression, Expression], Expression] | None = None
    terminal_cost: Callable[[Expression], Expression] | None = None
    local_law: Callable[[Expression], Expression] | None = None
    state_lower: Sequence[float] | None = None
    state_upper: Sequence[float] | None = None
    constraints: Callable[[Expression, Expression], Expression] | None = None
    guess: Callable[[Array, Array], tuple[ArrayLike, ArrayLike]] | None = None
    parameters: Sequence[float] | None = None
    measured: Callable[[Expression], Expression] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.states, Integral) or not 1 <= self.states <= MAX_STATES:
            raise self._refusal("states", f"a whole number from 1 to {MAX_STATES}")
        if not isinstance(self.input_set, InputSet):
            raise self._refusal("input_set", "a Box, Ball or Polytope")
        bounding_box(self.input_set)  # refuses an unbounded one
        for name in (field.name for field in fields(self) if "Callable" in str(field.type)):
            function = getattr(self, name)
            if not callable(function) and (function is not None or name == "dynamics"):
                raise self._refusal(name, "a function")
        for name in ("state_lower", "state_upper"):
            if not _are_bounds(getattr(self, name), self.states):
                raise self._refusal(
                    name, f"{self.states} numbers, infinite where there is no bound"
                )
        if self.parameters is not None and not _are_parameters(self.parameters):
            raise self._refusal("parameters", f"a list of up to {MAX_STATES} finite numbers")

    def _refusal(self, name: str, allowed: str) -> InputError:
        return InputError(
            f"the Plant's {name} must be {allowed}, not {shorten(getattr(self, name))}"
        )


def _are_parameters(values: Sequence[float]) -> bool:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        return False
    return array.ndim == 1 and len(array) <= MAX_STATES and bool(np.isfinite(array).all())


def _are_bounds(values: Sequence[float] | None, size: int) -> bool:
    try:
        array = np.zeros(size) if values is None else np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        return False
    return array.shape == (size,) and not np.isnan(array).any()
