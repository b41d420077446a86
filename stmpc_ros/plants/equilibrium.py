"""Finds the input that holds the plant at its goal."""

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.sets import InputSet, bounding_box, excess
from stmpc_ros.errors import InputError
from stmpc_ros.solver.functions import BoundFunction, bind

_AT_REST = 1e-6
_ROUNDING = 1e-14


def goal_input(dynamics: BoundFunction, limits: InputSet, goal: Array) -> Array:
    """`dynamics` takes the error from `goal`. Of several such inputs it prefers the smallest."""
    error, applied = dynamics.symbolic.sx_in()
    both, size = ca.vertcat(error, applied), len(goal)
    motion = dynamics.symbolic(error, applied)
    expansion = bind("expansion", [both], ca.horzcat(motion, ca.jacobian(motion, both)))

    def settle(point: Array, first: int) -> tuple[float, Array]:
        """Gauss-Newton on the entries from `first` on: the speed that is left, and the point."""
        for _ in range(50):
            rows = expansion(point).reshape(-1, size)
            if not np.isfinite(rows).all() or np.abs(rows[0]).max() < _ROUNDING:
                break
            step = np.linalg.lstsq(rows[1 + first :].T, rows[0], rcond=None)[0]
            point = point - np.append(np.zeros(first), step)
        return float(np.nan_to_num(np.abs(expansion(point)[:size]).max(), nan=np.inf)), point

    def is_allowed(point: Array) -> bool:
        return float(ca.mmax(excess(limits, ca.DM(point[size:])))) <= 1e-9

    # Other starts than zero serve a model that is flat or undefined there, or has inputs to spare.
    lower, upper = bounding_box(limits)
    starts = [np.zeros(limits.size), *(lower + s * (upper - lower) for s in (0.5, 0.75, 0.25))]
    found = []
    for start in starts:
        speed, point = settle(np.append(np.zeros(size), start), size)
        if speed < _AT_REST and is_allowed(point):
            return point[size:]
        found.append((speed, point))
    speed, point = min(found, key=lambda each: max(each[0], _AT_REST))
    if speed < _AT_REST:
        raise InputError(f"goal needs the input {_text(point[size:])}, outside the input limits")
    if speed > 1e300:
        raise InputError(f"the Plant's dynamics is not finite at goal {_text(goal)}")
    drift = dynamics(point[:size], point[size:])
    speed, near = settle(point, 0)
    hint = (
        f"; {_text(goal + near[:size], 12)} is one" if speed < _AT_REST and is_allowed(near) else ""
    )
    raise InputError(
        f"goal must be an equilibrium, but at best the state moves at {_text(drift)}{hint}"
    )


def _text(values: Array, digits: int = 6) -> str:
    return f"[{', '.join(f'{round(value, 12) + 0.0:.{digits}g}' for value in values)}]"
