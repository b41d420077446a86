"""Tells the lidar's echoes of the robot's own body from those of things that touch it."""

import math

import numpy as np
from numpy.typing import NDArray

from stmpc_ros.arrays import Array

WIDEST_POST = math.radians(30)  # a wider echo within the outline is something that touches it
_POST_NOISE = 0.035  # m by which the echoes of one post scatter


def is_post(rays: NDArray[np.intp], is_inner: NDArray[np.bool_], step: float) -> NDArray[np.bool_]:
    """A narrow echo from inside the robot's outline is one of its posts. A wide one touches it."""
    is_own = is_inner.copy()
    if not is_inner.any():
        return is_own
    inner = np.flatnonzero(is_inner)
    is_apart = (np.diff(inner) > 1) | (np.diff(rays[inner]) * step > WIDEST_POST / 2)
    runs = np.split(inner, np.flatnonzero(is_apart) + 1)
    widths = [(rays[run[-1]] - rays[run[0]] + 1) * step for run in runs]
    seam = math.tau - (rays[-1] - rays[0]) * step
    if len(runs) > 1 and is_inner[0] and is_inner[-1] and seam <= WIDEST_POST / 2:
        widths[0] = widths[-1] = widths[0] + widths[-1]
    for run, width in zip(runs, widths, strict=True):
        is_own[run] = width <= WIDEST_POST
    return is_own


def is_beside_post(ranges: Array, angles: Array, posts: Array) -> NDArray[np.bool_]:
    """Noise puts some echoes of a post outside the robot's outline."""
    is_beside = ranges < np.abs(posts).max(initial=-math.inf) + _POST_NOISE
    if is_beside.any():
        points = ranges[is_beside] * np.exp(1j * angles[is_beside])
        is_beside[is_beside] = np.abs(points[:, None] - posts).min(axis=1) < _POST_NOISE
    return np.asarray(is_beside)
