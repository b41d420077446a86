"""A simulated plant's trace as arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.protocol.messages import PlantTrace


class Trajectory(NamedTuple):
    times: Array
    states: Array
    inputs: Array


def trajectory_of(trace: Sequence[PlantTrace], origin: float) -> Trajectory:
    """Of rows with one stamp the last counts. A bag's rows of another size are left out."""
    sizes = (len(trace[-1].state), len(trace[-1].input)) if trace else (0, 0)
    rows = {row.stamp: row for row in trace if (len(row.state), len(row.input)) == sizes}
    return Trajectory(
        np.array(list(rows), dtype=float) - origin,
        np.array([row.state for row in rows.values()], dtype=float).reshape(len(rows), sizes[0]),
        np.array([row.input for row in rows.values()], dtype=float).reshape(len(rows), sizes[1]),
    )
