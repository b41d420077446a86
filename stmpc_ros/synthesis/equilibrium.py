"""Finds the input that holds the plant at its goal, and the equilibrium beside a rounded goal."""

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.sets import InputSet, bounding_box, excess
from stmpc_ros.errors import InputError
from stmpc_ros.solver.functions import BoundFunction, bind

_AT_REST = 1e-9  # of the terms that make up an entry of dx/dt, so that no unit matters
_ROUNDING = 1e-15  # of those terms; no step improves on it
_FREE_INPUT = 1e3  # an input's whole range counts as this little of a state's tolerance


def equilibrium(
    dynamics: BoundFunction, limits: InputSet, goal: Array, tolerance: Array
) -> tuple[Array, Array]:
    """How far the goal must move, within `tolerance`, and the input that holds it there.

    `dynamics` takes the error from `goal`. Of several such inputs it prefers the smallest.
    """
    error, applied = dynamics.symbolic.sx_in()
    both, size = ca.vertcat(error, applied), len(goal)
    motion = dynamics.symbolic(error, applied)
    expansion = bind("expansion", [both], ca.horzcat(motion, ca.jacobian(motion, both)))
    lower, upper = bounding_box(limits)
    sizes = np.append(np.maximum(np.abs(goal), tolerance), upper - lower)

    def expand(point: Array) -> tuple[Array, Array]:
        """dx/dt and its slopes, each entry as a share of its terms."""
        rows = expansion(point).reshape(-1, size)
        terms = sizes @ np.abs(np.nan_to_num(rows[1:], posinf=0, neginf=0))
        rows /= np.where(terms > 0, terms, 1.0)
        return rows[0], rows[1:].T

    def settle(point: Array, freedom: Array) -> tuple[float, Array]:
        """Gauss-Newton, with steps measured in `freedom`: the speed that is left, and the point."""
        for _ in range(50):
            left, slopes = expand(point)
            if not np.isfinite([left, *slopes.T]).all() or np.abs(left).max() < _ROUNDING:
                break
            point = point - freedom * np.linalg.lstsq(slopes * freedom, left, rcond=None)[0]
        return float(np.nan_to_num(np.abs(expand(point)[0]).max(), nan=np.inf)), point

    def is_allowed(point: Array) -> bool:
        return float(ca.mmax(excess(limits, ca.DM(point[size:])))) <= 1e-9 * (upper - lower).min()

    # Other starts than zero serve a model that is flat or undefined there, or has inputs to spare.
    starts = [np.zeros(limits.size), *(lower + s * (upper - lower) for s in (0.5, 0.75, 0.25))]
    only_inputs, found = np.append(np.zeros(size), np.ones(limits.size)), []
    for start in starts:
        speed, point = settle(np.append(np.zeros(size), start), only_inputs)
        if speed < _AT_REST and is_allowed(point):
            return np.zeros(size), point[size:]
        found.append((speed, point))
    speed, point = min(found, key=lambda each: (max(each[0], _AT_REST), not is_allowed(each[1])))
    if speed < _AT_REST:
        raise InputError(f"goal needs the input {text(point[size:])}, outside the input limits")
    if speed > 1e300:
        raise InputError(f"the Plant's dynamics is not finite at goal {text(goal)}")
    drift = dynamics(point[:size], point[size:])
    speed, near = settle(point, np.append(tolerance, _FREE_INPUT * (upper - lower)))
    is_one = speed < _AT_REST and is_allowed(near)
    if is_one and (np.abs(near[:size]) <= tolerance).all():
        return near[:size], near[size:]
    hint = f"; {text(goal + near[:size], 12)} is one" if is_one else ""
    raise InputError(
        "goal must be an equilibrium, or within goal_tolerance of one, but at best the state "
        f"moves at {text(drift)}{hint}"
    )


def text(values: Array, digits: int = 6) -> str:
    noise = 1e-12 * np.abs(values).max()
    return f"[{', '.join(f'{value if abs(value) > noise else 0:.{digits}g}' for value in values)}]"
