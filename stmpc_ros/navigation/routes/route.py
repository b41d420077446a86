"""A route: one leg to each waypoint and one to the goal, each kept for as long as it is good."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.navigation.maps.distance_field import SPACING
from stmpc_ros.navigation.maps.obstacle_map import ObstacleMap
from stmpc_ros.navigation.routes.search import (
    LEAST_GAP,
    ROUNDING,
    cost_per_metre,
    filled,
    is_clear,
    lines,
)

_NARROWED = 0.6  # a leg is given up where less than this share of its gap is left,
_WIDE_ENOUGH = 0.15  # and less than this many metres
_JOINS = np.array([2, 4, 7, 10, 14, 20, 28, 40, 56])  # points ahead that a robot may head for
PASSED_WITHIN = 0.3  # m from a waypoint, which a robot can hit without slowing down
LONGEST_ADVANCE = 8.0  # m along a leg between two reports, so a later loop is not taken for here


def lengths_along(points: Array) -> Array:
    return np.append(0.0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))


@dataclass(frozen=True)
class Leg:
    points: Array  # at most `SPACING` apart
    gaps: Array  # at each, when it was planned

    @classmethod
    def through(cls, corners: Array, obstacles: ObstacleMap) -> "Leg":
        points = filled(corners, SPACING)
        return cls(points, obstacles.gaps(points))

    @property
    def end(self) -> Array:
        return np.asarray(self.points[-1])

    def is_good(self, obstacles: ObstacleMap) -> bool:
        gaps = obstacles.gaps(self.points)
        wanted = np.clip(_NARROWED * self.gaps, LEAST_GAP, _WIDE_ENOUGH)
        return bool((gaps >= np.minimum(wanted, self.gaps) - ROUNDING).all())

    def joined_from(self, place: Array, obstacles: ObstacleMap) -> "Leg | None":
        """What is left of it, by the cheapest straight line from `place`, if any is clear."""
        offsets = np.hypot(*(self.points - place).T)
        nearest = int(offsets[lengths_along(self.points) <= LONGEST_ADVANCE].argmin())
        ends = np.unique(np.minimum(nearest + _JOINS, len(self.points) - 1))
        ahead = self.points[nearest : ends[-1] + 1]
        costs = np.cumsum(
            np.diff(lengths_along(ahead), prepend=0.0) * cost_per_metre(obstacles.gaps(ahead))
        )
        gaps = obstacles.gaps(
            lines(place, self.points[ends], int(offsets[ends].max() / SPACING) + 3)
        )
        # Of two lines that cost about the same, the longer needs the smaller turns.
        extra = 0.99 * offsets[ends] * cost_per_metre(gaps).mean(axis=1) - costs[ends - nearest]
        extra[~is_clear(gaps)] = math.inf
        if math.isinf(extra.min()):
            return None
        end = ends[extra.argmin()]
        join = Leg.through(np.array([place, self.points[end]]), obstacles)
        return Leg(
            np.vstack([join.points[:-1], self.points[end:]]),
            np.append(join.gaps[:-1], self.gaps[end:]),
        )


@dataclass(frozen=True)
class Route:
    legs: tuple[Leg, ...]

    @cached_property
    def points(self) -> Array:
        return np.vstack([self.legs[0].points[:1], *(leg.points[1:] for leg in self.legs)])

    @cached_property
    def lengths(self) -> Array:
        """From the start to each point."""
        return lengths_along(self.points)

    @property
    def length(self) -> float:
        return float(self.lengths[-1])

    def corners(self) -> tuple[Array, Array]:
        """Where it bends or meets a waypoint, with both ends; and which of them are waypoints."""
        points = self.points
        steps = np.diff(points, axis=0) @ [1, 1j]
        is_bend = np.abs(np.angle(steps[1:] * steps[:-1].conj())) > 1e-4
        is_waypoint = np.zeros(len(points), dtype=bool)
        is_waypoint[np.cumsum([len(leg.points) - 1 for leg in self.legs])[:-1]] = True
        is_kept = np.concatenate([[True], is_bend, [True]]) | is_waypoint
        return points[is_kept], is_waypoint[is_kept]

    def way_left(self, place: Array, within: float) -> float:
        """W: straight to the nearest point of the route's first `within` metres, and on along it.

        A route that doubles back has two nearest points, and the later one counts.
        """
        points, along = self.points, self.lengths
        offsets = np.hypot(*(points[along <= within + SPACING] - place).T)
        is_dip = (np.diff(offsets, prepend=np.inf) <= 0) & (np.diff(offsets, append=np.inf) >= 0)
        nearest = np.flatnonzero(is_dip & (offsets <= offsets.min() + SPACING / 2))[-1]
        return float(offsets[nearest] + along[-1] - along[nearest])
