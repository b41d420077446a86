"""Follows what each robot on a shared floor is doing, tells it to wait, and calls it again.

To call a robot is to send it a `ReportRequest`.
"""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.errors import PlanningError
from stmpc_ros.models.differential_drive import DifferentialDrive
from stmpc_ros.navigation.agreement import described_robot
from stmpc_ros.navigation.floor import Permit, RouteRequest
from stmpc_ros.navigation.maps.obstacle_map import ObstacleMap
from stmpc_ros.protocol.messages import (
    BaseDescription,
    Phase,
    PlantState,
    ReportRequest,
    RobotStatus,
)
from stmpc_ros.protocol.reasons import Blocker, read_reason, waiting_for
from stmpc_ros.traffic.claims import Claims, Holder, has_ended_trip, standing_reach
from stmpc_ros.traffic.planner import ENVELOPE_OVER_STRAY, TrafficPlanner, Trip
from stmpc_ros.traffic.regions import Region

_GRACE, _GRACE_TRIPS = 5.0, 4  # s and round trips overdue, after which others plan round a robot
_MOST_CALLS = 40  # for one wait; by then a live robot has asked by itself
_REVIEWS_EVERY = 0.5  # s at most, for a robot that waits
_STARTS_EVERY = 0.3  # s
_REPEAT = 0.5  # s beyond a round trip, after which a call or its report was lost
_STALE_ECHO = 0.1  # m that a robot may have moved since another's scan showed it

_logger = logging.getLogger(__name__)


@dataclass
class _Robot:
    standing: Blocker = Blocker.UNHEARD  # what it is to the others while it has no trip
    due_at: float = math.inf  # when it should have been heard from again
    waits: bool = False
    blocker: str | None = None
    told: Blocker | None = None  # why it waits, as it was last told
    reviewed: tuple[float, int] = (-math.inf, -1)  # when last, and after how many changes
    changed: int = 0  # the count of changes at its own last one
    searched_at: float = -math.inf  # when last on the whole map
    calls_left: int = 0  # it is asked to report until it does
    called_at: float = -math.inf


class Coordinator:
    """Call `step` several times a second. `now` is on the controller's clock."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self.claims = settings, Claims()
        reach = standing_reach(DifferentialDrive.of(settings), settings, is_described=False)
        self.claims.holders = {name: Holder(reach) for name in settings.fleet.plants}
        self._robots = {name: _Robot() for name in settings.fleet.plants}
        self._planner = TrafficPlanner(self.claims)
        self._strangers: set[str] = set()
        self._now = 0.0
        self._changes = 0  # counts all that could end a wait, so that none is reviewed in vain
        self._calls = 0  # numbers the requests
        self._unheard: tuple[str | None, bool] = None, True  # who, and `_is_starting`, as last seen
        self._first_report_at, self._started_at = math.inf, -math.inf
        self._grace = _GRACE + _GRACE_TRIPS * settings.link.longest_round_trip

    def floor_of(self, name: str) -> "_Floor | None":
        return _Floor(self, name) if name in self._robots else None

    def on_description(self, name: str, told: BaseDescription) -> None:
        if not told.shares_floor:
            self._planner.end_trip(name)
            for each in (self._robots, self.claims.holders, self._planner.order.places):
                each.pop(name, None)
        elif told.is_sound:
            self._robots.setdefault(name, _Robot())
            reach = standing_reach(described_robot(told), self._settings, is_described=True)
            self.claims.holders.setdefault(name, Holder(reach)).describe(reach, told.speed_gain)
            self._has_moved(name)
        self._note_change(name)

    def set_strangers(self, names: set[str]) -> None:
        """The robots whose poses are on another map, so that they may be anywhere on this one."""
        for name in sorted(self._strangers ^ (names := names & self._robots.keys())):
            self._note_change(name)
        self._strangers = names

    def on_report(self, now: float, name: str, report: PlantState) -> bool:
        """Whether it may be answered. It must be well formed."""
        if (robot := self._robots.get(name)) is None:
            return True
        if not self.claims.holders[name].hear_report(now, report):
            return False
        self._now, robot.standing, robot.due_at = now, Blocker.HALTED, now + self._grace
        robot.waits, robot.calls_left = False, 0
        self._first_report_at = min(self._first_report_at, now)
        self._has_moved(name)
        return True

    def on_status(self, now: float, name: str, status: RobotStatus) -> None:
        robot, reason = self._robots.get(name), read_reason(status.reason)
        if robot is None or not self.claims.holders[name].hear_status(now, status):
            return
        if has_ended_trip(status):
            self._end_trip(name, Blocker.HALTED if status.phase == Phase.STUCK else Blocker.PARKED)
        elif not (reason.waits_for or robot.waits or robot.calls_left):
            robot.standing, robot.due_at = Blocker.HALTED, min(robot.due_at, now + self._grace)
        self._has_moved(name)

    def step(self, now: float) -> dict[str, ReportRequest]:
        """Looks at one robot that waits, and returns the calls to those that can go on."""
        self._now, unheard = now, self.claims.unheard(now)
        if (unheard, self._is_starting) != self._unheard:
            for name in self._robots:
                self._note_change(name)
            self._unheard = unheard, self._is_starting
        for name, robot in self._robots.items():
            if now > robot.due_at:
                self._end_trip(name, robot.standing)
        waiting = [(robot.reviewed, name) for name, robot in self._robots.items() if robot.waits]
        if name := next((name for _, name in sorted(waiting) if self._has_news(name)), ""):
            self._review(name)
        calls, period = {}, 2 * self._settings.link.delay + _REPEAT
        for name, robot in self._robots.items():
            if robot.calls_left and now >= robot.called_at + period:
                self._calls, robot.called_at = self._calls + 1, now
                robot.calls_left -= 1
                calls[name] = ReportRequest(self._calls)
        return calls

    @property
    def _is_starting(self) -> bool:
        return self._now < self._first_report_at + self._grace

    def _has_news(self, name: str) -> bool:
        """Only what concerns the robot counts at once, since a review may cost searches."""
        robot, planner = self._robots[name], self._planner
        reviewed_at, changes = robot.reviewed
        age, blocker = self._now - reviewed_at, self._robots.get(robot.blocker or "")
        if name not in planner.trips:  # each first route takes a long search, so they take turns
            return changes != self._changes and self._now >= self._started_at + _STARTS_EVERY
        if name not in planner.order.ways and self._now > robot.searched_at + self._grace:
            return robot.searched_at < reviewed_at or changes != self._changes
        if changes == self._changes or age < _REVIEWS_EVERY:
            return False
        if age > self._grace or not blocker or blocker.changed > changes:
            return True
        return name not in planner.order.ways and planner.first_through(name) is not None

    def _review(self, name: str) -> None:
        """A robot is called when it can go, or when it now waits for another kind of reason."""
        robot = self._robots[name]
        if name in self._planner.trips:
            is_thorough = self._now > robot.searched_at + self._grace
            robot.searched_at = self._now if is_thorough else robot.searched_at
            can_go = self._plan(name, is_thorough=is_thorough) is not None
        else:
            robot.reviewed, robot.blocker = (self._now, self._changes), self._unplaced()
            can_go = robot.blocker is None
        if can_go or self._cause(name)[1] not in (robot.told, Blocker.WAITS_TOO):
            if name not in self._planner.trips:
                self._started_at = self._now
            robot.waits, robot.calls_left, robot.called_at = False, _MOST_CALLS, -math.inf
            robot.standing, robot.due_at = Blocker.SILENT, self._now + self._grace

    def _unplaced(self) -> str | None:
        return min(self._strangers, default=None) or self.claims.unheard(self._now)

    def _plan(self, name: str, *, is_thorough: bool = False) -> Permit | None:
        robot, planner = self._robots[name], self._planner
        before = name in planner.order.ways, planner.trips[name].wish is None
        found = self._unplaced() or planner.permit(name, is_thorough=is_thorough)
        if before != (name in planner.order.ways, planner.trips[name].wish is None):
            self._note_change(name)
        robot.reviewed = self._now, self._changes
        robot.blocker = None if isinstance(found, Permit) else found
        return found if isinstance(found, Permit) else None

    def _note_change(self, name: str) -> None:
        self._changes += 1
        if robot := self._robots.get(name):
            robot.changed = self._changes

    def _cause(self, name: str) -> tuple[str, Blocker]:
        """Whom the robot waits for: the next in a queue that moves, or whoever has stopped it."""
        first = last = self._robots[name].blocker or "another"
        for _ in self._robots:
            if last in self._strangers:
                return last, Blocker.OTHER_MAP
            if (robot := self._robots.get(last)) is None:
                break
            if self._now < self.claims.holders[last].known_from:
                return last, Blocker.STARTING if self._is_starting else Blocker.UNHEARD
            if last not in self._planner.trips:
                is_starting = robot.waits or (robot.calls_left and math.isfinite(robot.due_at))
                return last, Blocker.STARTING if is_starting else robot.standing
            if not robot.waits or robot.blocker is None:
                return first, Blocker.GOES_FIRST
            last = robot.blocker
        return first, Blocker.WAITS_TOO

    def _refusal(self, name: str) -> PlanningError:
        robot, (blocker, cause) = self._robots[name], self._cause(name)
        robot.waits, robot.told, robot.due_at = True, cause, math.inf
        return PlanningError(waiting_for(blocker, cause))

    def _end_trip(self, name: str, standing: Blocker) -> None:
        robot = self._robots[name]
        if standing is not Blocker.SILENT:  # a silent robot may yet hear a call
            robot.calls_left = 0
        robot.standing, robot.due_at, robot.waits = standing, math.inf, False
        self._planner.end_trip(name)
        self._has_moved(name)

    def _has_moved(self, name: str) -> None:
        """One that is under way will soon give up the margins of its packets. Others may not."""
        self._note_change(name)
        holder, places = self.claims.holders[name], self._planner.order.places
        if not (claim := holder.claim):
            return
        has_trip = name in self._planner.trips
        reach = holder.reach if has_trip else max(region.reach for region in claim)
        places[name] = Region(np.vstack([region.points for region in claim]), reach)

    def without_robots(self, name: str, obstacles: ObstacleMap) -> ObstacleMap:
        """Drops the echoes of the other robots, whose claims stand for them."""
        if unplaced := self._unplaced():
            self._planner.end_trip(name)
            self._robots[name].blocker = unplaced
            self._robots[name].reviewed = self._now, self._changes
            raise self._refusal(name)
        if not len(seen := obstacles.seen):
            return obstacles
        echoes = Region(seen, _STALE_ECHO)
        for other, place in self._planner.order.places.items():
            if other != name and place.is_near(echoes, 0.0):
                seen = seen[place.gaps(seen, 2 * _STALE_ECHO) > _STALE_ECHO]
        return ObstacleMap(obstacles.radius, obstacles.walls, seen)

    def permit(self, name: str, request: RouteRequest) -> Permit:
        trips = self._planner.trips
        old = trips.get(name)
        is_same = old and np.array_equal(old.request.stops[-1], request.stops[-1])
        trips[name] = replace(old, request=request) if old and is_same else Trip(request)
        self._has_moved(name)
        if (permit := self._plan(name)) is None:
            raise self._refusal(name)
        other = self._robots.get(permit.cut_by or "")
        if other and other.standing is Blocker.SILENT and math.isfinite(other.due_at):
            return replace(permit, held_for=max(other.due_at - self._grace - self._now, 0.0))
        return permit

    def claim(self, name: str, path: Array, stray_limit: float, duration: float) -> float:
        """Grants the floor along the path and returns its envelope, or raises the refusal."""
        robot, unproved = self._robots[name], self.claims.unproved
        envelope = math.floor(1e3 * (stray_limit + ENVELOPE_OVER_STRAY)) / 1e3  # whole mm, as sent
        if not self.claims.grant(self._now, name, path, envelope):
            robot.blocker = self.claims.unheard(self._now) or self.claims.room(name, path)[1]
            raise self._refusal(name)
        if self.claims.unproved > unproved:
            _logger.warning("%s is within another robot's margins, and is led away from it", name)
        report = self.claims.holders[name].report
        assert report
        robot.standing = Blocker.SILENT
        robot.due_at = self._now + report.start_time - report.stamp + duration + self._grace
        self._has_moved(name)
        return envelope


@dataclass(frozen=True)
class _Floor:
    """The `SharedFloor` of one robot."""

    coordinator: Coordinator
    name: str

    def without_robots(self, obstacles: ObstacleMap) -> ObstacleMap:
        return self.coordinator.without_robots(self.name, obstacles)

    def permit(self, request: RouteRequest) -> Permit:
        return self.coordinator.permit(self.name, request)

    def claim(self, path: Array, stray_limit: float, duration: float) -> float:
        return self.coordinator.claim(self.name, path, stray_limit, duration)
