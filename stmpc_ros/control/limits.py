"""State bounds and constraints: on whole trajectories, and as rows of a program."""

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.problem import Problem
from stmpc_ros.solver.functions import BoundFunction, Expression, bind

# Programs impose the limits at points only, so they keep this share of the goal's room clear.
BACKOFF = 0.005

_BLOCK = 32  # states in one call of CasADi, whose overhead they share


def rows_with_input(problem: Problem) -> list[int]:
    """These must be imposed where an input begins, too."""

    def find() -> list[int]:
        error, applied = problem.variables()
        rows = problem.limits.expression(error, applied)
        return [row for row in range(rows.numel()) if ca.depends_on(rows[row], applied)]

    return problem.shared("rows with input", find)


def starting_rows(problem: Problem, state: Expression, applied: Expression) -> Expression:
    rows = problem.limits.expression(state, applied)
    return ca.vertcat(ca.SX(0, 1), *(rows[row] for row in rows_with_input(problem)))


def peaks(rows: Array) -> Array:
    """What evenly spaced values along axis -2 may reach between each two, by their curvature."""
    highest = np.maximum(rows[..., 1:, :], rows[..., :-1, :])
    bends = np.maximum(-np.diff(rows, 2, axis=-2), 0) / 8
    ends = np.concatenate([bends[..., :1, :], bends, bends[..., -1:, :]], axis=-2)
    return np.asarray(highest + np.maximum(ends[..., 1:, :], ends[..., :-1, :]))


class Limits:
    """`Problem.limits` and its slopes, at many points at once."""

    def __init__(self, problem: Problem) -> None:
        self._count, self._states = len(problem.room), problem.states

        def build() -> list[BoundFunction]:
            error, applied = problem.variables()
            slopes = ca.jacobian(problem.limits.expression(error, applied), error).T
            each = problem.limits, bind("slopes", [error, applied], slopes, data=problem.data)
            return [function.mapped(_BLOCK) for function in each]

        self._rows, self._slopes = (f.at(problem.data) for f in problem.shared("blocks", build))

    def rows(self, states: Array, inputs: Array) -> Array:
        return _in_blocks(self._rows, states, inputs).reshape(len(states), self._count)

    def slopes(self, states: Array, inputs: Array) -> Array:
        """By point, row and state."""
        values = _in_blocks(self._slopes, states, inputs)
        return values.reshape(len(states), self._count, self._states)


def _in_blocks(function: BoundFunction, states: Array, inputs: Array) -> Array:
    count = len(states)
    index = np.minimum(np.arange(count + -count % _BLOCK), count - 1).reshape(-1, _BLOCK)
    blocks = [function(states[block].ravel(), inputs[block].ravel()) for block in index]
    return np.concatenate(blocks).reshape(index.size, len(blocks[0]) // _BLOCK)[:count]
