"""Remembers the things near the robot, and tells them from speckle, by following their echoes.

A wide echo is believed at once. A thin one is believed once it has stayed in its place while the
robot came nearer, as a chair leg does and speckle does not, or has been in many scans in a row.
What is believed is kept until a ray could have shown it again.
"""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.poses import placed
from stmpc_ros.robot.lidar.glass import is_oblique, pane_normals
from stmpc_ros.robot.lidar.scan import DeskewedScan

_TRACK = np.dtype(
    [
        ("at", complex),
        ("first_at", complex),
        ("range", float),  # from the lidar, when this was last seen
        ("was_moving", bool),  # the robot, at that time
        ("first_range", float),
        ("normal", float),  # NaN unless it may be glass
        ("hits", int),
        ("streak", int),  # scans in a row with it, or minus those without it
        ("is_wide", bool),
        ("is_believed", bool),
    ]
)
_SAME_THING = 0.04  # m that an echo may move between two scans of a standing robot
_SAME_SPOT = 0.01  # m within which a new echo replaces a hidden one
_SKEW = 0.6  # and this share of the robot's own motion, since scans carry no exact pose
_MOST_MISSES, _MORE_MISSES = 2, 6  # scans that may drop an echo out; and more for an old one
_NEARER, _MUCH_NEARER = 0.025, 0.1  # m of approach, which speckle at a fixed range does not show
_STREAK, _STREAK_UNDER_SPECKLE = 6, 15  # scans in a row that chance would hardly give
_SPECKLE_MEMORY = 150  # scans for which a lidar that has speckled is doubted
_LONGEST_CHANCE = 6  # scans for which speckle may pass for a leg
_POSE_NOISE, _TURNED = 0.003, 0.02  # m and rad; less is the odometry's noise
_BEARING_ERRORS = np.linspace(-0.06, 0.06, 5)  # rad that a remembered echo may be off
_NEAR = 0.12  # m from the edge; what is farther leaves a shadow in time to be stopped for
_BLIND_ZONE = 0.17  # m: the lidars see nothing nearer, and a TurtleBot3's does not say so
_MOST_TRACKS = 1500  # remembered echoes, which bounds the time for a scan


class EchoTracker:
    def __init__(self, radius: float, reach: float) -> None:
        self._radius, self.reach = radius, reach
        self._tracks = np.zeros(0, _TRACK)
        self._lidar, self._axle, self._yaw = 0j, 0j, 0.0  # at the last scan
        self._scans, self._calm_scans = 0, _SPECKLE_MEMORY
        self.points: Array = self._tracks["at"]  # the believed ones, as x + iy

    def forget_hidden(self) -> None:
        self._keep(self._tracks[self._tracks["streak"] >= -_MOST_MISSES])

    def update(self, sweep: DeskewedScan) -> None:
        here, yaw = complex(placed(np.array(sweep.offset), sweep.pose)), float(sweep.pose[2])
        moved, turn = abs(here - self._lidar), abs(math.remainder(yaw - self._yaw, math.tau))
        self._lidar, self._axle, self._yaw = here, complex(*sweep.pose[:2]), yaw
        self._scans, self._calm_scans = self._scans + 1, self._calm_scans + 1
        is_near = sweep.ranges < self.reach + abs(sweep.offset)
        if not (is_near.any() or len(self._tracks)):
            return
        ranges, old = sweep.ranges[is_near], self._tracks
        old = old[np.abs(old["at"] - here) < self.reach + abs(sweep.offset)]
        new = np.zeros(len(ranges), _TRACK)
        new["at"] = new["first_at"] = here + ranges * np.exp(1j * (sweep.bearings[is_near] + yaw))
        new["range"] = new["first_range"] = ranges
        new["normal"] = pane_normals(sweep)[is_near] + yaw
        new["hits"] = new["streak"] = 1
        new["is_wide"] = new["is_believed"] = sweep.filtered.is_wide[is_near]
        new["was_moving"] = moved > _POSE_NOISE or turn > _TURNED
        self._continue(new, old, _SAME_THING + moved + _SKEW * turn * ranges)

        is_hidden = self._is_hidden(old, sweep)
        # The longer a leg has stood there, the more often its one ray may drop out.
        allowed = _MOST_MISSES + old["is_believed"] * np.minimum(old["hits"] // 2, _MORE_MISSES)
        is_kept = is_hidden | (self._is_followed(old) & (old["streak"] > -allowed))
        missed, is_hidden = old[is_kept], is_hidden[is_kept]
        if len(new) and len(missed):
            # The visible edge of a surface must not wear away the part that it leaves hidden.
            is_fixed = is_hidden & missed["is_wide"]
            nearest = np.abs(missed["at"][:, None] - new["at"]).min(axis=1)
            is_continued = np.isin(missed["first_at"], new["first_at"]) & ~is_fixed
            missed = missed[(nearest > np.where(is_fixed, _SAME_SPOT, _SAME_THING)) & ~is_continued]
        missed["streak"] = np.minimum(missed["streak"], 0) - 1
        if not missed["is_believed"].all():
            self._calm_scans = 0
        self._keep(np.concatenate([new, missed[:_MOST_TRACKS]]))

    def _is_beside_robot(self, tracks: np.ndarray) -> np.ndarray:
        return np.asarray(np.abs(tracks["at"] - self._axle) < self._radius + _NEAR)

    def _is_followed(self, tracks: np.ndarray) -> np.ndarray:
        """Beside the robot a leg is wide in one scan, and thin or gone in the next."""
        return np.asarray(~tracks["is_wide"] | self._is_beside_robot(tracks))

    def _is_hidden(self, old: np.ndarray, sweep: DeskewedScan) -> np.ndarray:
        """What the robot's own motion has put where no ray can show it is not gone."""
        filtered, rays = sweep.filtered, old["at"] - self._lidar
        directions = np.angle(rays)
        bearings = directions - self._yaw
        zone = np.minimum(max(filtered.least_range, _BLIND_ZONE), old["range"] - _POSE_NOISE)
        is_hidden = (np.abs(rays) < zone) & (old["is_wide"] | (old["hits"] > _LONGEST_CHANCE))
        is_hidden |= ~filtered.is_in_view(bearings) | is_oblique(directions, old["normal"])
        beside = np.flatnonzero(old["was_moving"] & self._is_beside_robot(old))
        if len(beside):
            is_shadowed = filtered.is_shadowed(bearings[beside, None] + _BEARING_ERRORS)
            is_hidden[beside] |= is_shadowed.any(axis=1)
        return np.asarray(old["is_believed"] & is_hidden)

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
