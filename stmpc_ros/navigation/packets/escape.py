"""Drives a robot off a place that the map calls occupied, such as where a stool once stood."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.poses import wrap_angle
from stmpc_ros.navigation.maps.obstacle_map import ObstacleMap
from stmpc_ros.navigation.maps.sketch import echoes
from stmpc_ros.navigation.routes.search import LEAST_GAP, is_clear, lines
from stmpc_ros.protocol.messages import Sketch

_FARTHEST = 0.4  # m beyond the robot's radius in which it looks for free floor
_ON_THE_MAP, _FITTING_SHARE, _FEWEST_ECHOES = 0.1, 0.6, 20  # m from a wall, for this many echoes
_BEARINGS = np.exp(1j * np.linspace(0, math.tau, 36, endpoint=False))


def escape_moves(pose: Array, obstacles: ObstacleMap, sketch: Sketch | None) -> Array | None:
    """A turn and a straight line to the nearest free floor, as rows of distance and turn.

    None unless the robot overlaps the map's obstacles, its scan fits the map, and that line is free
    in the scan. Only the nearest floor will do: any other might lie across a stair.
    """
    if not (obstacles.walls and sketch) or obstacles.map_gaps(pose[None, :2])[0] >= 0:
        return None
    seen = echoes(sketch)
    fits = obstacles.walls.distances_to_outline(seen) < _ON_THE_MAP
    if fits.sum() < max(_FEWEST_ECHOES, _FITTING_SHARE * len(seen)):
        return None
    scanned = ObstacleMap(obstacles.radius, None, seen)
    for way in np.arange(0.05, obstacles.radius + _FARTHEST, 0.025):
        ends = pose[:2] + way * np.column_stack([_BEARINGS.real, _BEARINGS.imag])
        gaps = obstacles.gaps(ends)
        is_free = (gaps >= 2 * LEAST_GAP) & is_clear(scanned.gaps(lines(pose[:2], ends, 16)))
        if is_free.any():
            bearing = float(np.angle(_BEARINGS[np.where(is_free, gaps, 0.0).argmax()]))
            return np.array([[0.0, wrap_angle(bearing - pose[2])], [way, 0.0]])
        if (obstacles.map_gaps(ends) >= 4 * LEAST_GAP).any():
            break
    return None
