"""The order in which robots pass each other, which has no cycle and so no deadlock.

One robot goes before another if it stands on the other's route, or if the other's goal lies on its
own route. While that has no cycle, some robot has nobody before it, and can drive to its goal.
"""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

from stmpc_ros.navigation.routes.route import Route
from stmpc_ros.traffic.claims import LEAST_ENVELOPE
from stmpc_ros.traffic.regions import Region, leads_away

# m between two robots' reaches, with room for a packet's curves
PASSING_GAP = LEAST_ENVELOPE + 0.04

_ROUNDING = 0.02  # m by which a route that was searched on a lattice may fall short of that


@dataclass(frozen=True, eq=False)
class Way:
    """A route, and the floor that its robot needs along it."""

    route: Route
    reach: float

    @cached_property
    def region(self) -> Region:
        return Region(self.route.points, self.reach)

    @cached_property
    def end(self) -> Region:
        return Region(self.region.points[-1:], self.reach)

    @cached_property
    def _met(self) -> "WeakKeyDictionary[Region, int | None]":
        return WeakKeyDictionary()

    def meets(self, other: Region) -> int | None:
        """The first point that comes too near to pass. A robot may always move away."""
        if not self.region.is_near(other, PASSING_GAP):
            return None
        if other not in self._met:
            gaps = other.gaps(self.region.points, self.reach + PASSING_GAP) - self.reach
            is_met = gaps < PASSING_GAP - _ROUNDING
            if is_met.any():
                is_met[:-1] &= ~leads_away(gaps)[:-1]
            self._met[other] = int(is_met.argmax()) if is_met.any() else None
        return self._met[other]

    def crosses(self, other: Region) -> bool:
        return self.meets(other) is not None


class Order:
    def __init__(self) -> None:
        self.places: dict[str, Region] = {}  # where each robot may come to rest
        self.ways: dict[str, Way] = {}  # of those that have a place in the order
        self._known: dict[str, tuple[Way, Region]] = {}
        self._just_before: dict[str, set[str]] = {}

    def before(self, name: str, way: Way, start: str | None = None) -> set[str]:
        """All that must go before `start`, or else before `name`, if `name` took this way."""
        self._update(self.ways | {name: way})
        found: set[str] = set()
        waiting = [start or name]
        while waiting:  # each robot enters it once
            new = self._just_before[waiting.pop()] - found
            found |= new
            waiting += new
        return found

    def _update(self, ways: dict[str, Way]) -> None:
        """Looks again only at the pairs of which one robot has changed."""
        present = {name: (way, self.places[name]) for name, way in ways.items()}
        changed = [
            name for name in present | self._known if present.get(name) != self._known.get(name)
        ]
        self._known, edges = present, self._just_before

        def precedes(first: str, second: str) -> bool:
            (way, place), later = present[first], ways[second]
            return first != second and (later.crosses(place) or way.crosses(later.end))

        for name in changed:
            edges.pop(name, None)
            for later, firsts in edges.items():
                firsts.discard(name)
                if name in ways and later in ways and precedes(name, later):
                    firsts.add(name)
        for name in ways.keys() - edges.keys():
            edges[name] = {first for first in ways if precedes(first, name)}

    def obstructions(self, name: str, way: Way) -> list[tuple[str, Region]] | None:
        """None if the robot can take this way. Else the places and goals on it that forbid that.

        The list is empty where only the others' ways do. It begins with the nearest.
        """
        earlier = self.before(name, way)
        is_cycle, found = name in earlier, []
        for other, place in self.places.items():
            if other == name:
                continue
            theirs = self.ways.get(other)
            if way.crosses(place) and (
                theirs is None or (is_cycle and name in self.before(name, way, other))
            ):
                found.append((other, place))
            if theirs and is_cycle and other in earlier and way.crosses(theirs.end):
                found.append((other, theirs.end))
        found.sort(key=lambda each: way.meets(each[1]) or 0)
        return found if found or is_cycle else None
