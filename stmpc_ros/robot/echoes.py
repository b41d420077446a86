"""Tells things near the robot from speckle, by following echoes from scan to scan.

A wide echo is believed at once. A thin one is believed once it has stayed in its place while the
robot came nearer, as a chair leg does and speckle does not, or has been in many scans in a row.
"""

import math
from typing import Any

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.robot.scan import Sight

_TRACK = np.dtype(
    [
        ("at", complex),  # in the odometry's frame
        ("first_at", complex),
        ("range", float),
        ("was_moving", bool),  # the robot, when this was last seen
        ("first_range", float),
        ("hits", int),
        ("streak", int),  # scans in a row with it, or minus those without it
        ("is_wide", bool),
        ("is_believed", bool),
    ]
)
_GATE = 0.04  # m that an echo may move between two scans of a standing robot
_SKEW = 0.6  # and this share of the robot's own motion, since scans carry no exact pose
_MOST_MISSES, _MORE_MISSES = 2, 6
_NEARER, _MUCH_NEARER = 0.025, 0.1
_STREAK, _STREAK_UNDER_SPECKLE = 6, 15
_SPECKLE_MEMORY = 150  # scans
_LONGEST_CHANCE = 6  # scans for which speckle may pass for a leg
_POSE_NOISE, _TURNED = 0.003, 0.02  # m and rad
_BEARING_ERRORS = np.linspace(-0.06, 0.06, 5)
_NEAR = 0.12  # m from the edge; what is farther leaves a shadow in time to be stopped for
_BLIND_ZONE = 0.17  # m: the lidars see nothing nearer, and a TurtleBot3's does not say so


class Echoes:
    def __init__(self, radius: float, reach: float) -> None:
        self._radius, self.reach = radius, reach
        self._tracks = np.zeros(0, _TRACK)
        self._pose = 0j, 0.0
        self._scans, self._calm_scans = 0, _SPECKLE_MEMORY
        self.points: Array = self._tracks["at"]  # the believed ones, as x + iy

    def forget_hidden(self) -> None:
        self._keep(self._tracks[self._tracks["streak"] >= -_MOST_MISSES])

    def carry_over(self, before: Array, after: Array) -> None:
        """The odometry has renamed the robot's pose, and so every place around it."""
        turn = float(after[2] - before[2])

        def renamed(place: Any) -> Any:
            return complex(*after[:2]) + (place - complex(*before[:2])) * np.exp(1j * turn)

        for field in ("at", "first_at"):
            self._tracks[field] = renamed(self._tracks[field])
        self._pose = renamed(self._pose[0]), self._pose[1] + turn
        self._keep(self._tracks)

    def update(self, sight: Sight, pose: tuple[float, float, float]) -> None:
        (before, last_yaw), here = self._pose, complex(*pose[:2])
        self._pose, self._calm_scans = (here, pose[2]), self._calm_scans + 1
        self._scans += 1
        is_near = sight.ranges < self.reach
        if not (is_near.any() or len(self._tracks)):
            return
        ranges, old = sight.ranges[is_near], self._tracks
        new = np.zeros(len(ranges), _TRACK)
        new["at"] = new["first_at"] = here + ranges * np.exp(1j * (sight.angles[is_near] + pose[2]))
        new["range"] = new["first_range"] = ranges
        new["hits"] = new["streak"] = 1
        new["is_wide"] = new["is_believed"] = sight.is_wide[is_near]
        turn = abs(math.remainder(pose[2] - last_yaw, math.tau))
        new["was_moving"] = abs(here - before) > _POSE_NOISE or turn > _TURNED
        gates = _GATE + abs(here - before) + _SKEW * turn * ranges
        self._continue(new, old, gates)

        is_hidden = self._is_hidden(old, sight)
        # The longer a leg has stood there, the more often its one ray may drop out.
        allowed = _MOST_MISSES + old["is_believed"] * np.minimum(old["hits"] // 2, _MORE_MISSES)
        missed = old[is_hidden | (self._is_followed(old) & (old["streak"] > -allowed))]
        if len(new) and len(missed):
            missed = missed[(np.abs(missed["at"][:, None] - new["at"]) > _GATE).all(axis=1)]
            missed = missed[~np.isin(missed["first_at"], new["first_at"])]
        missed["streak"] = np.minimum(missed["streak"], 0) - 1
        if not missed["is_believed"].all():
            self._calm_scans = 0
        self._keep(np.concatenate([new, missed]))

    def _is_followed(self, tracks: np.ndarray) -> np.ndarray:
        """Beside the robot a leg is wide in one scan, and thin or gone in the next."""
        return np.asarray(~tracks["is_wide"] | (tracks["range"] < self._radius + _NEAR))

    def _is_hidden(self, old: np.ndarray, sight: Sight) -> np.ndarray:
        """What the robot's own motion has put in the blind zone or behind a post is not gone."""
        here, yaw = self._pose
        ranges, bearings = np.abs(old["at"] - here), np.angle(old["at"] - here) - yaw
        zone = np.minimum(max(sight.least_range, _BLIND_ZONE), old["range"] - _POSE_NOISE)
        is_inside = (ranges < zone) & (old["is_wide"] | (old["hits"] > _LONGEST_CHANCE))
        is_shadowed = old["was_moving"] & (ranges < self._radius + _NEAR)
        is_shadowed &= sight.is_shadowed(bearings[:, None] + _BEARING_ERRORS).any(axis=1)
        return np.asarray(old["is_believed"] & (is_inside | is_shadowed))

    def _keep(self, tracks: np.ndarray) -> None:
        # Until there have been enough scans to tell, what was in all of them counts.
        is_constant = tracks["streak"] >= max(self._scans, 2)
        self._tracks, self.points = tracks, tracks["at"][tracks["is_believed"] | is_constant]

    def _continue(self, new: np.ndarray, old: np.ndarray, gates: Array) -> None:
        """Gives each thin echo the history of the nearest earlier one."""
        thin = np.flatnonzero(self._is_followed(new))
        if not (len(thin) and len(old)):
            return
        gaps = np.abs(new["at"][thin, None] - old["at"])
        is_matched = gaps.min(axis=1) <= gates[thin]
        thin, earlier = thin[is_matched], old[gaps.argmin(axis=1)[is_matched]]
        hits, streak = earlier["hits"] + 1, np.maximum(earlier["streak"], 0) + 1
        nearer = earlier["first_range"] - new["range"][thin]
        has_stayed = np.abs(new["at"][thin] - earlier["first_at"]) < 0.5 * nearer
        needed = _STREAK if self._calm_scans > _SPECKLE_MEMORY else _STREAK_UNDER_SPECKLE
        new["is_believed"][thin] = (
            earlier["is_believed"]
            | new["is_wide"][thin]
            | ((hits >= 3) & (nearer >= _NEARER) & has_stayed)
            | ((hits >= 5) & (nearer >= _MUCH_NEARER))  # even if the odometry is wrong
            | (streak >= needed)
        )
        new["hits"][thin], new["streak"][thin] = hits, streak
        for field in ("first_at", "first_range"):
            new[field][thin] = earlier[field]
