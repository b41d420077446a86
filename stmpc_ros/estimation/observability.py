"""Tests what the measurements can show, and chooses the loads that they can tell apart."""

import numpy as np
from scipy.linalg import null_space, orth

from stmpc_ros.arrays import Array
from stmpc_ros.errors import InputError

_RANK = 1e-9  # of the largest singular value, below which one counts as zero
_FAINT = 0.1  # of the clearest load's trace: one at an input that leaves less is passed over


def require_observable(a: Array, c: Array, controlled: list[int]) -> None:
    """A motion that no measurement shows must die away, and must leave the controlled states alone.

    `a` and `c` are the linearisation, in units in which the states are alike in size.
    """
    rate = np.abs(a).max() or 1.0
    seen = orth(_unit_rows(c).T, _RANK)
    for _ in range(len(a)):
        if seen.size:
            seen = orth(np.hstack([seen, a.T @ seen / rate]), _RANK)
    hidden = null_space(seen.T) if seen.size else np.eye(len(a))
    if not hidden.size:
        return
    takes_part = np.abs(hidden).max(axis=1) > 1e-6
    decays = np.linalg.eigvals(hidden.T @ a @ hidden).real.max() < -_RANK * rate
    if takes_part[controlled].any() or not decays:
        states = np.flatnonzero(takes_part).tolist()
        raise InputError(
            f"the measurements cannot show the state{'s' * (len(states) > 1)} {states} (the model "
            "is not observable): add a measurement that they affect to the Plant's measured, or to "
            "plant.C"
        )


def load_directions(a: Array, b: Array, c: Array) -> Array:
    """One column for each measurement at most, along which a load is added to dx/dt.

    Loads at the inputs come first, as the likeliest. Each must leave a steady trace in the
    measurements that no other leaves (Pannocchia and Rawlings, 2003). The clearest follow.
    """
    size = len(a)
    if np.linalg.matrix_rank(_unit_rows(c), _RANK) == size:
        return np.eye(size)
    rates = np.abs(np.hstack([a, b])).max(axis=1)
    rates = np.where(rates > 0, rates, 1.0)
    candidates = _unit_rows(np.vstack([b.T, np.eye(size)]))
    columns = np.hstack([_unit_rows(candidates / rates), np.zeros((len(candidates), len(c)))])
    system, chosen = np.vstack([a / rates[:, None], _unit_rows(c)]), []
    for _ in c:
        # How much of each load no state and no chosen load could stand in for.
        traces = np.linalg.norm(columns @ null_space(system.T, _RANK), axis=1)
        if traces.max() < 1e-6:
            break
        at_inputs = np.flatnonzero(traces[: b.shape[1]] > _FAINT * traces.max())
        chosen.append(at_inputs[0] if len(at_inputs) else traces.argmax())
        system = np.column_stack([system, columns[chosen[-1]]])
    return np.asarray(candidates[chosen].T)


def _unit_rows(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.asarray(rows / np.where(lengths > 0, lengths, 1.0))
