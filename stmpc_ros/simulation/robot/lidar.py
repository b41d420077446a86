"""An emulated lidar, with the mount, the sweep and the faults that real ones have."""

import cmath
import math
from collections import deque
from typing import TypeVar

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.robot.lidar.scan import Scan
from stmpc_ros.simulation.robot.world import World

Value = TypeVar("Value")

SCAN_PERIOD = 0.2  # s, as a TurtleBot3's

_COUNT = 360  # rays, likewise
_RAY_STEP = math.tau / _COUNT
_RAYS = _RAY_STEP * np.arange(_COUNT)
_RANGE_NOISE = 0.003  # m, assumed
_SPECKLE_RANGES = (0.17, 0.6)  # m: near enough to stop the robot
_POST_WIDTH, _POST_RANGE = math.radians(7), 0.6  # the range as a share of the way to the edge
_NO_ECHO = {"inf": math.inf, "zero": 0.0, "nan": math.nan}
_LONGEST_SHIFT = 0.02  # m that the lidar may move while rays are cast from one place
_FEWEST_TO_CUT = 20  # echoes; in an empty world a cut would leave nothing of a scan with +inf


class EmulatedLidar:
    def __init__(self, settings: Settings, radius: float, rng: np.random.Generator) -> None:
        faults, told, model = settings.base, settings.safety, settings.plant.model
        self._faults, self._rng, is_turtlebot4 = faults, rng, model == "turtlebot4"
        self._offset = complex(*_given(faults.scan_offset, told.scan_offset))
        self._yaw = _given(faults.scan_yaw, told.scan_yaw)
        self._sense = -1 if _given(faults.scan_upside_down, told.scan_upside_down) else 1
        self._sweep_time = _given(faults.scan_time, 0.13 if is_turtlebot4 else SCAN_PERIOD)
        self._cuts = _given(faults.cut_scans, model.startswith("turtlebot3"))
        self._blind_zone = _given(faults.blind_zone, 0.164 if is_turtlebot4 else 0.12)
        is_post = np.abs(_RAYS % (math.pi / 2) - math.pi / 4) < _POST_WIDTH / 2
        is_post &= _given(faults.body_echoes, is_turtlebot4)
        self._body = np.where(is_post, _POST_RANGE * max(radius - abs(self._offset), 0.0), np.inf)
        self._trail: deque[tuple[float, complex, float]] = deque()  # time, place and yaw

    def move(self, time: float, x: float, y: float, yaw: float) -> None:
        """Takes each true pose of the robot, with its yaw not wrapped."""
        self._trail.append((time, complex(x, y) + self._offset * cmath.exp(1j * yaw), yaw))
        while len(self._trail) > 1 and self._trail[1][0] <= time - self._sweep_time:
            self._trail.popleft()

    def scan(self, world: World) -> Scan:
        """The sweep that ends at the last pose."""
        faults, rng = self._faults, self._rng
        # The motor's phase differs in each turn, which shows where the driver does not resample.
        phase = _RAY_STEP * rng.random() if self._cuts else 0.0
        ranges = np.minimum(self._cast(world, _RAYS + phase), self._body)
        ranges += _RANGE_NOISE * rng.standard_normal(_COUNT)
        is_open, no_echo = ranges == np.inf, _NO_ECHO[faults.no_echo]
        ranges[ranges < self._blind_zone] = -np.inf if faults.no_echo == "inf" else no_echo
        ranges[is_open] = no_echo
        ranges[rng.random(_COUNT) < faults.dropout] = np.nan
        if rng.random() < faults.speckle:
            ranges[rng.integers(_COUNT)] = rng.uniform(*_SPECKLE_RANGES)
        echoes = np.flatnonzero((ranges > 0) & (ranges < np.inf))
        if self._cuts and len(echoes) >= (_FEWEST_TO_CUT if faults.no_echo == "inf" else 1):
            phase, ranges = phase + _RAY_STEP * echoes[0], ranges[echoes[0] : echoes[-1] + 1]
        ray_time = self._sweep_time / _COUNT
        return Scan(phase, _RAY_STEP, ranges, self._blind_zone, math.inf, ray_time, SCAN_PERIOD)

    def _cast(self, world: World, angles: Array) -> Array:
        """Each ray has the yaw of its own instant, and the place of its share of the sweep."""
        known, places, yaws = map(np.array, zip(*self._trail, strict=True))
        times = known[-1] - self._sweep_time * (1 - np.arange(1, _COUNT + 1) / _COUNT)
        places = np.interp(times, known, places)
        angles = np.interp(times, known, yaws) + self._yaw + self._sense * angles
        size = math.ceil(_COUNT / (int(abs(places[-1] - places[0]) / _LONGEST_SHIFT) + 1))
        ranges = []
        for first in range(0, _COUNT, size):
            place, own = places[first : first + size].mean(), angles[first : first + size]
            ranges.append(world.ranges(place.real, place.imag, own, self._faults.lidar_range))
        return np.concatenate(ranges)


def _given(value: Value | None, default: Value) -> Value:
    return default if value is None else value
