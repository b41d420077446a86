"""What an emulated robot can see and hit."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.kinds import Values
from stmpc_ros.config.schema import BaseSettings
from stmpc_ros.errors import InputError


class World:
    def __init__(self, settings: BaseSettings) -> None:
        self.obstacles = _discs("base.obstacles", settings.obstacles)
        self.low_obstacles = _discs("base.low_obstacles", settings.low_obstacles)

    def ranges(self, x: float, y: float, angles: Array, reach: float) -> Array:
        """How far each ray gets; infinite beyond `reach`."""
        offsets, radii = self.obstacles[:, :2] - (x, y), self.obstacles[:, 2]
        is_near = np.hypot(*offsets.T) - radii < reach
        offsets, radii = offsets[is_near], radii[is_near, None]
        along = offsets @ np.array([np.cos(angles), np.sin(angles)])
        depth = radii**2 - (offsets**2).sum(axis=1, keepdims=True) + along**2
        hits = np.where((depth >= 0) & (along > 0), along - np.sqrt(np.abs(depth)), np.inf)
        ranges = hits.min(axis=0, initial=np.inf)
        return np.where(ranges > reach, np.inf, ranges)

    def clearance(self, x: float, y: float) -> float:
        """From this point to the nearest obstacle of either height."""
        gaps = (
            (np.hypot(discs[:, 0] - x, discs[:, 1] - y) - discs[:, 2]).min()
            for discs in (self.obstacles, self.low_obstacles)
            if len(discs)
        )
        return float(min(gaps, default=math.inf))


def _discs(key: str, values: Values) -> Array:
    if len(values) % 3:
        raise InputError(f"{key} needs three numbers for each disc: x, y and radius")
    discs = np.reshape(values, (-1, 3))
    if (discs[:, 2] < 0).any():
        raise InputError(f"{key} has a disc with a negative radius")
    return discs
