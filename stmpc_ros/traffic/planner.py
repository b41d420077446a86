"""Chooses a robot's route among the others, and how far along it the robot may go now."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from stmpc_ros.arrays import Array
from stmpc_ros.navigation.floor import Permit, RouteRequest
from stmpc_ros.traffic.claims import LEAST_ENVELOPE, Claims
from stmpc_ros.traffic.detours import COMFORT, RouteSearch
from stmpc_ros.traffic.order import PASSING_GAP, Order, Way
from stmpc_ros.traffic.regions import Region, leads_away

ENVELOPE_OVER_STRAY = 0.02  # m, so that a robot which strays reports before it must stop

_LONGEST_SHARED = 3.0  # m in a packet that others may have to wait for: only a report frees it
_SHARED_ENVELOPE = 0.17  # m, likewise, so that it leaves room beside it
_WORTH_A_PACKET = 0.6  # m; a robot with less free way waits for more
_LOOKS_AHEAD = 8.0  # m, beyond the longest packet
_AT_PASSING_PLACE = 0.1  # m
_MOST_RETREATS = 8  # on one trip, so that robots cannot make way for each other for ever
_CHEAP_DETOUR = 1.0  # m that a robot drives further, so that another need not wait for its goal
_ROUNDING = 0.01  # m


@dataclass
class Trip:
    """A robot's dealings with the others, from its first report for a goal until it is there."""

    request: RouteRequest
    planned: RouteRequest | None = None  # the last request that a route was chosen for
    wish: Way | None = None  # what it would drive, while robots that could make way are on it
    passing_place: Array | None = None
    retreats: int = 0
    spared_goals: set[str] = field(default_factory=set)  # for these a detour has been looked for
    looked_round: tuple[RouteRequest, str] | None = None  # likewise: for which request and robot


class TrafficPlanner:
    def __init__(self, claims: Claims) -> None:
        self._claims, self.order = claims, Order()
        self.trips: dict[str, Trip] = {}  # the robots without one cannot be moved

    def end_trip(self, name: str) -> None:
        self.trips.pop(name, None)
        self.order.ways.pop(name, None)

    def permit(self, name: str, *, is_thorough: bool) -> Permit | str | None:
        """Or else the robot that it must wait for, if one can be named."""
        trip, order = self.trips[name], self.order
        request, old = trip.request, order.ways.pop(name, None)
        reach = self._claims.holders[name].reach
        search = RouteSearch(request.obstacles, request.route.legs[0].points[0], reach, is_thorough)
        way, blocker = self._way_to_goal(name, search, old)
        search = replace(search, is_thorough=is_thorough and way is None)
        if way:
            trip.wish = trip.passing_place = None
            way = self._sparing_goals(name, search, way)
        else:
            trip.wish, parked = search.unobstructed(Way(request.route, reach), self._parked_on)
            if (way := self._way_aside(name, search, old)) is None:
                return parked or blocker or self.first_through(name)
        order.ways[name] = way
        free, blocker = self._free_way(name, way)
        if blocker and (detour := self._way_round(name, search, way, blocker)):
            order.ways[name] = way = detour
            free, blocker = self._free_way(name, way)
        if blocker and free < _WORTH_A_PACKET:
            return blocker
        return self._permit(name, search, way, free, blocker)

    def _way_to_goal(
        self, name: str, search: RouteSearch, old: Way | None
    ) -> tuple[Way | None, str | None]:
        trip, way = self.trips[name], Way(self.trips[name].request.route, search.reach)
        if old and trip.passing_place is None:
            if trip.planned is trip.request:
                way = old
            else:  # the request's route knows no robots, so it may cut a detour short
                way = search.rejoined(old, trip.request.stops, self._beside(name, old)) or way
        trip.planned = trip.request
        return search.unobstructed(way, lambda each: self.order.obstructions(name, each))

    def _sparing_goals(self, name: str, search: RouteSearch, way: Way) -> Way:
        """A robot whose goal lies on this way has to wait until this one has passed it."""
        trip = self.trips[name]
        for other, theirs in self.order.ways.items():
            distance = way.route.lengths[way.meets(theirs.end) or 0]
            is_there_first = theirs.route.length < distance
            if is_there_first and other not in trip.spared_goals:
                trip.spared_goals.add(other)
                return self._detour(name, search, way, theirs.end, _CHEAP_DETOUR) or way
        return way

    def _way_round(self, name: str, search: RouteSearch, way: Way, blocker: str) -> Way | None:
        """Beside the route of a robot that comes the other way, if that is quicker than to wait."""
        if (theirs := self.order.ways.get(blocker)) is None or blocker not in self.trips:
            return None
        trip, requests = self.trips[name], (self.trips[name].request, self.trips[blocker].request)
        if trip.looked_round == (trip.request, blocker):
            return None
        trip.looked_round = trip.request, blocker
        points, gap = theirs.region.points, theirs.reach + PASSING_GAP + COMFORT
        is_shared = way.region.gaps(points, gap + _ROUNDING) < gap
        if not is_shared.any():
            return None
        first, last = np.flatnonzero(is_shared)[[0, -1]]
        ahead = way.route.lengths[way.meets(Region(points[last:][:1], gap)) or 0]
        ratio = requests[0].speed / requests[1].speed
        waited = ratio * theirs.route.lengths[last] - ahead
        ends = Region(way.region.points[[0, -1]], way.reach)
        stretch = points[first : last + 1]
        is_soon = np.hypot(*(stretch - search.place).T) < _LOOKS_AHEAD
        stretch = stretch[is_soon & (ends.gaps(stretch, gap + _ROUNDING) >= gap)]
        if waited < _LONGEST_SHARED or not len(stretch):
            return None
        lane = Region(stretch, theirs.reach + COMFORT + _ROUNDING)
        detour = self._detour(name, search, way, lane, waited / 2)
        is_better = detour and self._free_way(name, detour)[0] > self._free_way(name, way)[0] + 1
        return detour if is_better else None

    def _detour(
        self, name: str, search: RouteSearch, way: Way, region: Region, most: float
    ) -> Way | None:
        """A way round the region as well, which is at most `most` metres longer."""
        others = [each for each in self._beside(name, way, math.inf) if each.is_near(region, 2.0)]
        detour = replace(search, is_thorough=False).detour(way, region, others)
        is_short = detour and detour.route.length <= way.route.length + most
        return detour if detour and is_short and self._is_free(name, detour) else None

    def _is_free(self, name: str, way: Way) -> bool:
        return self.order.obstructions(name, way) is None

    def _parked_on(self, way: Way) -> list[tuple[str, Region]] | None:
        places = self.order.places.items()
        met = [each for each in places if each[0] not in self.trips and way.crosses(each[1])]
        return sorted(met, key=lambda each: way.meets(each[1]) or 0) or None

    def _wanted_ways(self, name: str) -> dict[str, Way]:
        """The others' ways, and those that they wish for."""
        wishes = {other: trip.wish for other, trip in self.trips.items() if trip.wish}
        return {other: way for other, way in (self.order.ways | wishes).items() if other != name}

    def first_through(self, name: str) -> str | None:
        """A robot whose way leads over this one."""
        place = self.order.places[name]
        return next((o for o, way in self._wanted_ways(name).items() if way.crosses(place)), None)

    def _way_aside(self, name: str, search: RouteSearch, old: Way | None) -> Way | None:
        """To a passing place, for a robot that cannot go to its goal and is in another's way."""
        trip, order = self.trips[name], self.order

        def way_to(target: Array, kept: Way | None) -> Way | None:
            way = kept and search.rejoined(kept, [target], self._beside(name, kept))
            way = way or search.way_to([target], ())
            return way and search.unobstructed(way, lambda each: order.obstructions(name, each))[0]

        target, trip.passing_place = trip.passing_place, None
        is_under_way = target is not None and math.dist(target, search.place) > _AT_PASSING_PLACE
        if target is not None and is_under_way and (way := way_to(target, old)):
            trip.passing_place = target
            return way
        if self.first_through(name) is None or trip.retreats >= _MOST_RETREATS:
            return None
        wanted, place = self._wanted_ways(name), order.places[name]
        robots = [
            region
            for other, region in order.places.items()
            if other != name and (other not in order.ways or order.ways[other].crosses(place))
        ]
        ways = [way.region for way in (*wanted.values(), *order.ways.values())]
        goals = [
            Region(each.request.stops[-1][None], self._claims.holders[other].reach)
            for other, each in self.trips.items()
            if other != name
        ]
        goals += [region for other, region in order.places.items() if other not in self.trips]
        target = search.passing_place(robots, ways, goals)
        if target is not None and (way := way_to(target, None)):
            trip.passing_place, trip.retreats = target, trip.retreats + 1
            return way
        return None

    def _beside(self, name: str, way: Way, within: float = _LOOKS_AHEAD) -> list[Region]:
        """The others' places and goals that the first part of the way passes closely."""
        order, points = self.order, way.region.points
        near = Region(points[way.route.lengths <= within], way.reach)
        regions = [place for other, place in order.places.items() if other != name]
        regions += [theirs.end for other, theirs in order.ways.items() if other != name]
        gap = 1.0 if math.isfinite(within) else _LONGEST_SHARED
        return [each for each in regions if each.is_near(near, gap) and not way.crosses(each)]

    def _earlier_ways(self, name: str, way: Way) -> dict[str, Region]:
        earlier = self.order.before(name, way) - {name}
        return {other: self.order.ways[other].region for other in sorted(earlier)}

    def _free_way(self, name: str, way: Way) -> tuple[float, str | None]:
        """How far the robot can go now, and for whom it would then wait."""
        lengths = way.route.lengths
        points = way.region.points[lengths <= _LOOKS_AHEAD]
        room, blocker = self._claims.room(name, points)
        count = int(np.append(room < LEAST_ENVELOPE, True).argmax())
        wanted = way.reach + PASSING_GAP + COMFORT
        for other, region in self._earlier_ways(name, way).items():
            is_on_it = ~leads_away(region.gaps(points, wanted))
            if is_on_it[:count].any():
                count, blocker = int(is_on_it.argmax()), other
        return (float(lengths[max(count - 1, 0)]), blocker) if blocker else (math.inf, None)

    def _permit(
        self, name: str, search: RouteSearch, way: Way, free: float, blocker: str | None
    ) -> Permit:
        earlier, points = self._earlier_ways(name, way).values(), way.region.points
        lengths, gap = way.route.lengths, way.reach + PASSING_GAP + 2 * COMFORT
        ahead = Region(points[lengths <= _LOOKS_AHEAD], gap)
        others = [w.region for w in self._wanted_ways(name).values() if w.region.is_near(ahead, 0)]

        def is_shared(places: Array) -> NDArray[np.bool_]:
            gaps = [region.gaps(places, gap + _ROUNDING) for region in others]
            return np.asarray(np.min([np.full(len(places), gap), *gaps], axis=0) < gap)

        def stray_room(path: Array) -> Array:
            envelopes = self._claims.room(name, path)[0]
            envelopes[is_shared(path) & (envelopes > _SHARED_ENVELOPE)] = _SHARED_ENVELOPE
            for region in earlier:  # wherever the robot stops, it must be off their ways
                gaps = region.gaps(path, gap) - way.reach - PASSING_GAP + LEAST_ENVELOPE
                least = np.where(leads_away(gaps), LEAST_ENVELOPE, -math.inf)
                envelopes = np.minimum(envelopes, np.maximum(gaps, least))
            return envelopes - ENVELOPE_OVER_STRAY

        shared = is_shared(ahead.points)
        if shared.any() and free > (most := max(lengths[shared.argmax()], _LONGEST_SHARED)):
            free, blocker = most, None
        # A packet may come a little nearer than a route does, or none might fit beside it.
        robots = [each for each in self._beside(name, way) if each in self.order.places.values()]
        obstacles = search.among(robots, PASSING_GAP - 2 * _ROUNDING)
        gives_way = self.trips[name].passing_place is not None
        return Permit(way.route, obstacles, free, stray_room, gives_way, blocker)
