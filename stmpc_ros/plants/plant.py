"""A model, as a user writes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from stmpc_ros.control.functions import Expression
from stmpc_ros.control.sets import InputSet


@dataclass(frozen=True, kw_only=True)
class Plant:
    """dx/dt = dynamics(x, u). Each function takes and returns CasADi expressions.

    The costs and the local law take the error from the goal. The stage cost's input is measured
    from the input that holds the goal. What is left out comes from the parameters or is designed:
    a quadratic stage cost, and the Riccati terminal cost and law. Parameters win over fields.
    """

    states: int
    dynamics: Callable[[Expression, Expression], Expression]
    input_set: InputSet
    stage_cost: Callable[[Expression, Expression], Expression] | None = None
    terminal_cost: Callable[[Expression], Expression] | None = None
    local_law: Callable[[Expression], Expression] | None = None
    state_lower: Sequence[float] | None = None
    state_upper: Sequence[float] | None = None
