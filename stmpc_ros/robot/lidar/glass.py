"""Finds the echoes that may be glass, which a lidar sees only head-on."""

import math

import numpy as np
from numpy.typing import NDArray

from stmpc_ros.arrays import Array
from stmpc_ros.robot.lidar.scan import SAME_SURFACE, DeskewedScan

_NARROWEST, _WIDEST = math.radians(4), math.radians(24)  # of the patch that a pane shows
_LONGEST_DROPOUT = math.radians(6)  # a wider gap between echoes ends a surface
_FLAT = 0.006  # m by which a patch's echoes may scatter about a plane that faces the lidar
_HEAD_ON = math.radians(3)  # a ray this near the normal would have shown the pane again


def pane_normals(sweep: DeskewedScan) -> Array:
    """For each ray, the bearing of the flat patch that it hit head-on; NaN for any other.

    Such a patch stands free: the rays on both sides of it pass on, or have no echo.
    """
    normals, rays = np.full(len(sweep.ranges), np.nan), np.flatnonzero(sweep.filtered.is_wide)
    if not len(rays):
        return normals
    angles, ranges = sweep.filtered.angles[rays], sweep.filtered.ranges[rays]
    steps, rises = _wrapped(angles - np.roll(angles, 1)), ranges - np.roll(ranges, 1)
    is_apart = np.abs(steps) > _LONGEST_DROPOUT
    starts = np.flatnonzero(is_apart | (np.abs(rises) > SAME_SURFACE))
    nexts = np.roll(starts, -1)
    spans = np.abs(_wrapped(angles[nexts - 1] - angles[starts]))
    is_free = (is_apart | (rises < 0))[starts] & (is_apart | (rises > 0))[nexts]
    is_patch = is_free & (spans > _NARROWEST) & (spans < _WIDEST)
    for start, end in zip(starts[is_patch].tolist(), nexts[is_patch].tolist(), strict=True):
        run = np.arange(start, end + len(rays) * (end <= start)) % len(rays)
        directions = np.exp(1j * angles[run])
        depths = ranges[run] * np.cos(np.angle(directions / directions.mean()))
        if depths.std() < _FLAT:
            normals[rays[run]] = np.angle(np.exp(1j * sweep.bearings[rays[run]]).mean())
    return normals


def is_oblique(bearings: Array, normals: Array) -> NDArray[np.bool_]:
    """Whether a ray along each bearing would pass through a pane with that normal unseen."""
    return np.asarray(np.abs(_wrapped(bearings - normals)) > _HEAD_ON)


def _wrapped(angles: Array) -> Array:
    return np.asarray((angles + math.pi) % math.tau - math.pi)
