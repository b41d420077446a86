"""Finds a route round other robots, or a passing place off their routes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.navigation.maps.obstacle_map import ObstacleMap
from stmpc_ros.navigation.routes.route import Route
from stmpc_ros.navigation.routes.routing import find_route
from stmpc_ros.navigation.routes.search import LEAST_GAP, costs_around
from stmpc_ros.protocol.reasons import NavigationError
from stmpc_ros.traffic.order import PASSING_GAP, Way
from stmpc_ros.traffic.regions import ObstaclesWithRegions, Region

COMFORT = 0.2  # m beyond the passing gap, at which a passing robot needs no extra packets

_MOST_SEARCHES = 12  # for one route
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

    def among(self, regions: Iterable[Region], gap: float = PASSING_GAP) -> ObstacleMap:
        """With the regions as obstacles, so wide that a route keeps `gap` from each."""
        margin = self.reach + gap - self.obstacles.radius - LEAST_GAP
        widened = [region.widened(margin) for region in regions]
        return ObstaclesWithRegions(self.obstacles, widened) if widened else self.obstacles

    def way(self, stops: list[Array], regions: Iterable[Region], old: Route | None) -> Way | None:
        """Round the regions. It keeps what it can of the `old` route."""
        try:
            route, _ = find_route(self.among(regions), self.place, stops, old, ends_at_goal=False)
        except NavigationError:
            return None
        return Way(route, self.reach)

    def unobstructed(
        self, way: Way, obstructions: Obstructions, avoided: Sequence[Region] = ()
    ) -> tuple[Way | None, str | None]:
        """A way to the same stops that has no obstruction, or else the first robot in the way."""
        stops, avoided = [leg.end for leg in way.route.legs], list(avoided)
        tried: list[Region] = []
        for _ in range(_MOST_SEARCHES):
            if (found := obstructions(way)) is None:
                return way, None
            if not (region := next((each for _, each in found if each not in tried), None)):
                break
            tried.append(region)
            if detour := self.way(stops, [*avoided, region], way.route):
                way, avoided = detour, [*avoided, region]
        return None, found[0][0] if found else None

    def passing_place(self, robots: Sequence[Region], ways: Sequence[Region]) -> Array | None:
        """The nearest place off the ways, or else the furthest from them, that is not shut off.

        From the second kind the others may still find a route round, as in a wide corridor.
        """

        def room(places: Array) -> Array:
            margin = self.reach + PASSING_GAP
            gaps = [each.gaps(places, margin + COMFORT + _ASIDE) for each in (*robots, *ways)]
            return np.asarray(np.min(gaps, axis=0) - margin)

        for retreat in _RETREATS:
            places, costs = costs_around(self.among(robots), self.place, retreat)
            if not len(places):
                return None
            rooms = room(places)
            scores = np.where(rooms >= _ASIDE, costs - _WORTH_OF_ROOM * rooms, np.inf)
            if np.isfinite(scores.min()):
                return np.asarray(places[scores.argmin()])
        best = np.argmax(rooms - costs / _RETREATS[-1])
        return places[best] if rooms[best] > room(self.place[None])[0] + _LEAST_GAIN else None
