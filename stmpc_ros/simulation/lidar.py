"""An emulated lidar, with the faults that real ones have."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import BaseSettings
from stmpc_ros.robot.scan import Scan
from stmpc_ros.simulation.world import World

SCAN_PERIOD = 0.2

_RAYS = np.radians(np.arange(360.0))
_RANGE_NOISE = 0.003
_SPECKLE_RANGES = (0.17, 0.6)
_POST_WIDTH, _POST_RANGE = math.radians(7), 0.6  # the range as a share of the robot's radius
_NO_ECHO = {"inf": math.inf, "zero": 0.0, "nan": math.nan}


class EmulatedLidar:
    def __init__(
        self, faults: BaseSettings, is_turtlebot4: bool, radius: float, rng: np.random.Generator
    ) -> None:
        self._faults, self._rng = faults, rng
        self._angles = _RAYS + (math.pi / 2 if is_turtlebot4 else 0.0)
        usual_zone = 0.164 if is_turtlebot4 else 0.12
        self._blind_zone = usual_zone if faults.blind_zone is None else faults.blind_zone
        has_posts = is_turtlebot4 if faults.body_echoes is None else faults.body_echoes
        is_post = has_posts & (np.abs(_RAYS % (math.pi / 2) - math.pi / 4) < _POST_WIDTH / 2)
        self._body = np.where(is_post, _POST_RANGE * radius, np.inf)

    def scan(self, world: World, pose: Array) -> Scan:
        faults, rng, (x, y, yaw) = self._faults, self._rng, pose.tolist()
        ranges = np.minimum(world.ranges(x, y, self._angles + yaw, faults.lidar_range), self._body)
        ranges += _RANGE_NOISE * rng.standard_normal(len(ranges))
        is_open, no_echo = ranges == np.inf, _NO_ECHO[faults.no_echo]
        ranges[ranges < self._blind_zone] = -np.inf if faults.no_echo == "inf" else no_echo
        ranges[is_open] = no_echo
        ranges[rng.random(len(ranges)) < faults.dropout] = np.nan
        if rng.random() < faults.speckle:
            ranges[rng.integers(len(ranges))] = rng.uniform(*_SPECKLE_RANGES)
        return Scan(0.0, float(_RAYS[1]), ranges, self._blind_zone)
