"""Finds a route round other robots, or a passing place off their routes."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.navigation.maps.obstacle_map import ObstacleMap
from stmpc_ros.navigation.packets.verification import CLEARANCE
from stmpc_ros.navigation.routes.route import Leg, Route
from stmpc_ros.navigation.routes.routing import find_route
from stmpc_ros.navigation.routes.search import LEAST_GAP, costs_around, find_way
from stmpc_ros.protocol.reasons import NavigationError
from stmpc_ros.traffic.order import PASSING_GAP, Way
from stmpc_ros.traffic.regions import ObstaclesWithRegions, Region

COMFORT = 0.2  # m beyond the passing gap, at which a passing robot needs no extra packets

_MOST_SEARCHES = 12  # for one route
_SWERVE = 40  # points of a route, or 2 m, before and after an obstruction, that a detour replaces
_POCKET = 1.2  # m; a robot that can get no further from a place is shut in there
_RETREATS = (3.0, 10.0, 40.0)  # m around a robot in which it looks for a passing place, in turn
_ASIDE = 0.06  # m beyond the passing gap, since no robot stops quite where it was sent
_WORTH_OF_ROOM = 5.0  # m that a robot drives for each m of further room beside a route
_LEAST_GAIN = 0.1  # m by which a place that is still in the way must be better than the present

Obstructions = Callable[[Way], Sequence[tuple[str, Region]] | None]


@dataclass(frozen=True)
class RouteSearch:
    """For one robot from one place."""

    obstacles: ObstacleMap
    place: Array
    reach: float
    is_thorough: bool  # it may search the whole map, which takes too long for an answer

    def among(self, regions: Iterable[Region], gap: float = PASSING_GAP) -> ObstacleMap:
        """With the regions as obstacles, so wide that a route keeps `gap` from each."""
        margin = self.reach + gap - self.obstacles.radius - LEAST_GAP
        widened = [region.widened(margin) for region in regions]
        return ObstaclesWithRegions(self.obstacles, widened) if widened else self.obstacles

    def way_to(self, stops: list[Array], regions: Iterable[Region]) -> Way | None:
        """Round the regions, by a search of the whole map."""
        try:
            route, _ = find_route(self.among(regions), self.place, stops, None, ends_at_goal=False)
        except NavigationError:
            return None
        return Way(route, self.reach)

    def rejoined(self, way: Way, stops: list[Array], regions: Iterable[Region]) -> Way | None:
        """What is left of an earlier way from here, if it is still good."""
        legs = way.route.legs[-len(stops) :]
        if not np.array_equal([leg.end for leg in legs], stops):
            return None
        first = legs[0].joined_from(self.place, self.among(regions))
        if first and all(leg.is_good(self.obstacles) for leg in (first, *legs[1:])):
            return Way(Route((first, *legs[1:])), self.reach)
        return None

    def detour(self, way: Way, region: Region, others: Sequence[Region] = ()) -> Way | None:
        """The way with the part that meets the region replaced. It meets none of the `others`."""
        obstacles, legs = self.among([region, *others]), list(way.route.legs)
        for index, leg in enumerate(legs):
            needed = self.reach + PASSING_GAP
            if not len(met := np.flatnonzero(region.gaps(leg.points, needed) < needed)):
                continue
            first, last = np.clip(met[[0, -1]] + (-_SWERVE, _SWERVE), 0, len(leg.points) - 1)
            start, end = leg.points[[first, last]]
            is_open = obstacles.gap(end) >= CLEARANCE
            corners = find_way(obstacles, start, end, is_local=True) if is_open else None
            if corners is None:
                stops = [each.end for each in legs]
                return self.way_to(stops, [region, *others]) if self.is_thorough else None
            part = Leg.through(corners, self.obstacles)
            legs[index] = Leg(
                np.vstack([leg.points[:first], part.points, leg.points[last + 1 :]]),
                np.concatenate([leg.gaps[:first], part.gaps, leg.gaps[last + 1 :]]),
            )
        return Way(Route(tuple(legs)), self.reach)

    def unobstructed(self, way: Way, obstructions: Obstructions) -> tuple[Way | None, str | None]:
        """A way to the same stops that has no obstruction, or else the first robot in the way."""
        avoided: list[Region] = []
        tried: list[Region] = []
        for _ in range(_MOST_SEARCHES):
            if (found := obstructions(way)) is None:
                return way, None
            if not (region := next((each for _, each in found if each not in tried), None)):
                break
            tried.append(region)
            if detour := self.detour(way, region, avoided):
                way, avoided = detour, [*avoided, region]
        return None, found[0][0] if found else None

    def passing_place(
        self, robots: Sequence[Region], ways: Sequence[Region], goals: Sequence[Region]
    ) -> Array | None:
        """The nearest place off the ways, or else the furthest from them, that is not shut off.

        From the second kind the others may still find a route round, as in a wide corridor.
        """

        def room(places: Array) -> Array:
            margin, here = self.reach + PASSING_GAP, Region(places, self.reach)
            near = [each for each in (*robots, *ways) if each.is_near(here, 1.0)]
            gaps = [each.gaps(places, margin + COMFORT + _ASIDE) for each in near or ways[:1]]
            return np.asarray(np.min(gaps, axis=0) - margin)

        for retreat in _RETREATS if self.is_thorough else _RETREATS[:1]:
            places, costs = costs_around(self.among(robots), self.place, retreat)
            if not len(places):
                return None
            rooms = room(places)
            scores = np.where(rooms >= _ASIDE, costs - _WORTH_OF_ROOM * rooms, np.inf)
            if np.isfinite(scores.min()):
                return np.asarray(places[self._not_shut_in(places, scores, goals)])
        best = np.argmax(rooms - costs / _RETREATS[-1])
        is_better = rooms[best] > room(self.place[None])[0] + _LEAST_GAIN
        return places[best] if is_better and self.is_thorough else None

    def _not_shut_in(self, places: Array, scores: Array, goals: Sequence[Region]) -> int:
        """The best place that the others will not close in as they park, or else the best."""
        best, parked = int(scores.argmin()), self.among(goals)
        for _ in range(_MOST_SEARCHES):
            if math.isinf(scores[index := int(scores.argmin())]):
                break
            pocket = costs_around(parked, places[index], 2 * _POCKET)[0]
            if len(pocket) and np.hypot(*(pocket - places[index]).T).max() > _POCKET:
                return index
            inside = Region(np.vstack([pocket, places[index]]), 2 * _ASIDE).gaps(places, 1.0) <= 0
            scores = np.where(inside, np.inf, scores)
        return best
