"""Matches one scan to a map: how well it fits at a pose, and at which pose it fits better.

An echo that falls short of the map says little, since anything may stand there. One that lies
beyond a mapped wall, and on no other, contradicts the pose.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.poses import placed
from stmpc_ros.robot.estimation.wall_field import WallField
from stmpc_ros.robot.lidar.scan import DeskewedScan

_SECTORS = 120  # one ray of each is used
_FARTHEST = 8.0  # m; beyond it a small error of the yaw moves an echo off its wall
_ON_WALL, _ON_WALL_SHARE = 0.07, 0.012  # m, and a share of the range: a cell's error, and a yaw's
_FEWEST_RAYS, _LEAST_SHARE = 6, 0.05  # of the echoes; fewer prove nothing
_ODDS = 4  # rays won for each one lost, by which one pose is clearly better than another
_RAY_NOISE = 0.1  # m; far above the lidar's, since neighbouring rays share the map's errors
_NARROWEST, _WIDEST = 0.1, 0.25  # m from its wall beyond which an echo has no say
_ALONG_RAY = np.arange(-0.3, 0.31, 0.03)  # m from an echo at which its wall is looked for
_LEAST_SUPPORT, _FALSE_SUPPORT = 2.0, 0.02  # rays, and the share that ragged walls feign
_ITERATIONS, _SETTLED = 6, 0.01  # at most, and a step in m that ends them
_SURE_RANGE = 0.8  # of the farthest echo so far: within it, a wall would have echoed

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Fit:
    """What each ray says of one pose."""

    is_on_wall: Mask
    is_beyond: Mask  # it has passed through a wall, and ends on none
    is_short: Mask
    is_missing: Mask  # for each ray without an echo: the map has a wall there

    @property
    def enough(self) -> float:
        """The rays that it takes to prove anything."""
        return max(_FEWEST_RAYS, _LEAST_SHARE * len(self.is_on_wall))

    @property
    def is_contradicted(self) -> bool:
        """By more than an open door or a shelf that has gone would explain."""
        return bool(self.is_beyond.sum() >= max(2 * self.enough, self.is_on_wall.sum() / 2))

    def beats(self, other: "Fit", *, counts_short: bool = True) -> bool:
        """Without `counts_short`, only contradictions count against the other pose."""
        won = self.is_on_wall & (other.is_beyond | (other.is_short & counts_short))
        lost = (other.is_on_wall & ~self.is_on_wall) | (self.is_beyond & ~other.is_beyond)
        losses = lost.sum() + (self.is_missing & ~other.is_missing).sum()
        return bool(won.sum() >= max(self.enough, _ODDS * losses))


class ScanMatch:
    """Poses are those of the robot in the map, at the end of the sweep."""

    def __init__(
        self, walls: WallField, sweep: DeskewedScan, radius: float, lidar_range: float
    ) -> None:
        self._walls, self._offset, self._radius = walls, sweep.offset, radius
        self._sure_range = _SURE_RANGE * min(lidar_range, _FARTHEST)
        sectors = np.round(sweep.bearings * _SECTORS / math.tau).astype(int) % _SECTORS
        usable = np.flatnonzero(sweep.filtered.is_wide & (sweep.ranges < _FARTHEST))
        rays = usable[np.unique(sectors[usable], return_index=True)[1]]
        self._ranges, self._directions = sweep.ranges[rays], np.exp(1j * sweep.bearings[rays])
        self._points = sweep.offset + self._ranges * self._directions
        has_echo = np.bincount(sectors[np.isfinite(sweep.ranges)], minlength=_SECTORS) > 0
        is_open = ~(has_echo | np.roll(has_echo, 1) | np.roll(has_echo, -1))
        bearings = np.flatnonzero(is_open) * math.tau / _SECTORS
        self._open = np.exp(1j * bearings[sweep.filtered.is_in_view(bearings)])

    def fit(self, pose: Array) -> Fit:
        distances = self._distances(pose)
        is_off, is_beyond = distances > 1, np.zeros(len(distances), bool)
        is_beyond[is_off] = self._meets_wall(pose, self._directions[is_off], self._ranges[is_off])
        is_missing = self._meets_wall(pose, self._open, np.full(len(self._open), self._sure_range))
        # An echo deep within a wall says nothing: the wall may be a stair that was painted in.
        return Fit(np.abs(distances) <= 1, is_beyond, is_off & ~is_beyond, is_missing)

    def refine(self, pose: Array, covariance: Array, blur: float = 0.0) -> tuple[Array, Array]:
        """One update of a Kalman filter, iterated. `blur` is the doubt of each bearing, in rad.

        A direction that the walls in view do not fix, as along a corridor, is left as it is.
        """
        prior, estimate, information = np.linalg.inv(covariance), pose, np.zeros((3, 3))
        # A turn is compared with a shift by how far it moves the echoes.
        lever = np.array([1, 1, np.sqrt(np.mean(np.append(self._ranges, self._radius) ** 2))])
        for _ in range(_ITERATIONS):
            rows, errors, ranges = self._residuals(estimate)
            spread = np.sqrt(np.einsum("ij,jk,ik->i", rows, covariance, rows)) + blur * ranges
            shares = errors / np.clip(_NARROWEST + 2 * spread, _NARROWEST, _WIDEST)
            is_used = np.abs(shares) < 1
            support, axes = np.linalg.eigh((rows[is_used] / lever).T @ (rows[is_used] / lever))
            fixed = axes[:, support > _LEAST_SUPPORT + _FALSE_SUPPORT * is_used.sum()]
            rows = (rows / lever) @ fixed @ fixed.T * lever
            weights = is_used * (1 - shares**2) ** 2 / (_RAY_NOISE**2 + (3 * blur * ranges) ** 2)
            information = (rows.T * weights) @ rows
            pull = prior @ (pose - estimate) - (rows.T * weights) @ errors
            step = np.linalg.solve(prior + information, pull)
            estimate = estimate + step
            if np.abs(step * lever).max() < _SETTLED:
                break
        return estimate, np.linalg.inv(prior + information)

    def search(self, pose: Array, reach: float, step: float, turns: Array) -> Array:
        """The pose on a lattice round this one at which most echoes are near walls."""
        points = self._points[:: len(self._points) // 60 + 1]
        shifts = step * np.arange(-round(reach / step), round(reach / step) + 1)
        places = complex(*pose[:2]) + np.outer(np.exp(1j * (pose[2] + turns)), points)
        distances = self._walls.shifted_distances(places.ravel(), shifts)
        scores = np.maximum(1 - (distances / np.float32(1.5 * step)) ** 2, 0)
        scores = scores.reshape(len(turns), len(points), len(shifts), -1).sum(axis=1)
        # Of poses that fit alike, as along a corridor, the nearest wins.
        scores = scores - np.hypot(shifts, shifts[:, None]) - np.abs(turns)[:, None, None]
        turn, row, column = np.unravel_index(scores.argmax(), scores.shape)
        return pose + np.array([shifts[column], shifts[row], turns[turn]])

    def _distances(self, pose: Array) -> Array:
        """From each echo to a wall, in units of what counts as on it."""
        tolerances = _ON_WALL + _ON_WALL_SHARE * self._ranges
        return np.asarray(self._walls.distances(placed(self._points, pose)) / tolerances)

    def _meets_wall(self, pose: Array, directions: Array, ranges: Array) -> Mask:
        """Walls under the robot are left out: it may stand where a mapped stool stood."""
        ways = np.arange(2 * self._radius, ranges.max(initial=0.0), 0.8 * self._walls.step)
        places = placed(directions[:, None] * ways + np.array(self._offset), pose)
        return np.asarray(
            ((self._walls.distances(places) < 0) & (ways < ranges[:, None])).any(axis=1)
        )

    def _residuals(self, pose: Array) -> tuple[Array, Array, Array]:
        """For each echo near a wall: the slope by x, y and yaw, its distance, and its range.

        The wall is looked for along the ray, so the far side of a thin one is never taken.
        """
        points, directions = placed(self._points, pose), self._directions * np.exp(1j * pose[2])
        depths = self._walls.distances(points[:, None] + np.outer(directions, _ALONG_RAY))
        enters = (depths[:, :-1] > 0) & (depths[:, 1:] <= 0)
        rays = np.flatnonzero(enters.any(axis=1))
        before = np.where(enters[rays], np.abs(_ALONG_RAY[:-1]), np.inf).argmin(axis=1)
        outside, inside = depths[rays, before], depths[rays, before + 1]
        along = _ALONG_RAY[before] + (_ALONG_RAY[1] - _ALONG_RAY[0]) * outside / (outside - inside)
        normals = self._walls.normals(points[rays] + (along - 0.01) * directions[rays])
        arms = points[rays] - complex(*pose[:2])
        rows = np.column_stack([normals.real, normals.imag, (arms.conj() * normals).imag])
        return rows, -along * (directions[rays] * normals.conj()).real, self._ranges[rays]
