"""Calls a user's functions on symbols, and says in one line what is wrong with them."""

import inspect
import warnings
from collections.abc import Callable

import casadi as ca
import numpy as np

from stmpc_ros.errors import InputError
from stmpc_ros.solver.functions import Expression

_MATH_HINT = "use casadi.sin and its like, since the functions of `math` turn a symbol into NaN"
_HINTS = {
    "truth value": "use casadi.if_else, fmin and fmax instead of if, min and max",
    "not iterable": "index the vector, as in x[0], instead of unpacking it",
    "out of bounds": "an index lies past the Plant's states or the size of its input_set",
    "free": "it may use no symbols other than its arguments",
}


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())}"[:300]


def trace_dynamics(
    function: Callable[..., Expression], states: int, inputs: int, parameters: int
) -> ca.Function:
    """As a function of the state, the input and the parameters, whether it takes those or not."""
    if takes(function, 3) and (parameters or not takes(function, 2)):
        if not parameters:
            raise InputError(
                "the Plant's dynamics(x, u, p) needs values for p: give the Plant parameters"
            )
        return trace("dynamics", function, states, states, inputs, parameters)
    return trace("dynamics", lambda x, u, _: function(x, u), states, states, inputs, parameters)


def takes(function: Callable[..., Expression], count: int) -> bool:
    if isinstance(function, ca.Function):
        return bool(function.n_in() == count)
    try:
        inspect.signature(function).bind(*[None] * count)
    except (TypeError, ValueError):
        return False
    return True


def trace(
    name: str, function: Callable[..., Expression], size: int | None, *sizes: int
) -> ca.Function:
    """The Plant's field `name`, which takes vectors of `sizes` and must return `size` values."""
    symbols = [ca.SX.sym(f"argument_{index}", each) for index, each in enumerate(sizes)]
    try:
        with warnings.catch_warnings():
            # numpy.sin and its like work on symbols, with a long notice from CasADi.
            warnings.filterwarnings("ignore", r"\s*casadi: a numpy function", FutureWarning)
            result = function(*map(ca.SX, symbols))  # copies, which the function may write into
        if result is None:
            raise TypeError("it returned None")
        listed = isinstance(result, list | tuple | np.ndarray)
        result = ca.densify(ca.vec(ca.SX(ca.vertcat(*result) if listed else result)))
        traced = ca.Function(name, symbols, [result])
    except Exception as error:  # the user's own code can raise anything
        is_casadi = "casadi" in str(error).lower() or ".cpp" in str(error)
        hint = next((hint for sign, hint in _HINTS.items() if sign in str(error)), None)
        cause = hint if hint and is_casadi else describe(error)
        raise InputError(f"the Plant's {name} failed: {cause}") from error
    if size is not None and result.numel() != size:
        raise InputError(
            f"the Plant's {name} must return a vector of size {size}, not {result.numel()}"
        )
    steps = range(traced.n_instructions())
    constants = (
        traced.instruction_constant(n) for n in steps if traced.instruction_id(n) == ca.OP_CONST
    )
    if any(map(np.isnan, constants)):
        raise InputError(f"the Plant's {name} contains NaN: check its numbers, and {_MATH_HINT}")
    return traced
