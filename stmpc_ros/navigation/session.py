"""Plans one robot's packets along its route, and keeps its obstacles and waypoints."""

import math
from copy import copy
from dataclasses import replace

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.targets import RouteGuidance, RouteSegment
from stmpc_ros.errors import PlanningError
from stmpc_ros.geometry.arcs import roll, straight, until
from stmpc_ros.geometry.poses import wrap_angle
from stmpc_ros.models.catalog import SHORTEST_HORIZON
from stmpc_ros.navigation.agreement import difference, map_difference
from stmpc_ros.navigation.floor import Permit, RouteRequest, SharedFloor
from stmpc_ros.navigation.maps.obstacle_map import ObstacleMap
from stmpc_ros.navigation.maps.sketch import farthest_echo
from stmpc_ros.navigation.packets.escape import escape_moves
from stmpc_ros.navigation.packets.planner import Planner
from stmpc_ros.navigation.packets.program import DriveLimits
from stmpc_ros.navigation.packets.verification import LEAST_STRAY
from stmpc_ros.navigation.progress import PARKING_TIME, RouteAnswer, RouteProgress
from stmpc_ros.navigation.received import Received
from stmpc_ros.navigation.routes.route import LONGEST_ADVANCE, Route
from stmpc_ros.navigation.routes.routing import find_route
from stmpc_ros.navigation.routes.search import LEAST_GAP
from stmpc_ros.protocol.messages import BaseDescription, Itinerary, Sketch
from stmpc_ros.protocol.reasons import Failure, NavigationError, in_view, keep_within, waypoint_tag

_DOUBT_AFTER = 6.0  # s of being blocked, after which what is out of sight may have gone
_SAME_WAIT = 1.0  # m between two places at which a robot waits for the same thing
_DETOUR, _WAIT_BEFORE_DETOUR = 3.0, 4.0  # m and s: someone in a doorway soon walks on
_GIVEN_UP_AFTER = 10.0  # s without a report from a robot that is blocked
_OTHER_GOAL = 1.0  # m that a goal must move to begin a new trip
_SHORTEST_SAMPLE = 0.01  # s; a shorter one that moves nothing is only the solver's filler
_ESCAPE_STRAY = 2 * LEAST_GAP  # the gap that it heads for
_PARKING_STRAY = 0.1  # m from the straight line to the goal, which a robot steers onto


class NavigationSession:
    """Plans a robot's packets along a route, unless it neither avoids nor has waypoints."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._told = Received()
        self._obstacles = ObstacleMap(planner.robot.radius, planner.walls)
        self._lidar_range = 0.0  # as far as it has shown: the limit that a scan states may be false
        self._answer: RouteAnswer | None = None
        self._asked: tuple[float, Array] | None = None  # when last, and for which goal
        self._route: Route | None = None
        self._blocked_since: float | None = None
        self._doubted: dict[float | None, Array] = {}  # where, by the start of that wait
        self._is_on_tour = False  # a trip that has had waypoints is guided to its end
        self.floor: SharedFloor | None = None  # while other robots drive on the same map
        self.guessed_packets = 0  # verified first guesses, sent where the program gave none better

    @property
    def is_guiding(self) -> bool:
        told, settings = self._told.description, self._planner.settings
        if settings.navigation.avoids or (told and told.avoids) or self.difference():
            return True
        return self._is_on_tour or bool(waypoint_tag(self._told.itinerary))

    def difference(self) -> str | None:
        """Why the controller cannot plan for the robot as that has described itself."""
        told, planner = self._told.description, self._planner
        if told is None:
            return None
        return difference(told, planner.settings, planner.drive.limits, planner.walls)

    @property
    def shares_floor(self) -> bool:
        return self.floor is not None

    @property
    def has_other_map(self) -> bool:
        told = self._told.description
        return bool(told and told.avoids and map_difference(told, self._planner.walls))

    @property
    def seen(self) -> Array:
        """The echoes that are remembered and not on the map, as rows of x and y."""
        return self._obstacles.seen

    def __getstate__(self) -> dict[str, object]:
        """Without the planner and the map, which each process has for itself."""
        obstacles = ObstacleMap(self._obstacles.radius, None, self._obstacles.seen)
        return {**vars(self), "_planner": None, "_obstacles": obstacles}

    def join(self, planner: Planner) -> None:
        self._planner = planner

    def lend(self) -> "NavigationSession":
        lent, self._told = copy(self), replace(self._told, unread=())
        return lent

    def take_back(self, lent: RouteGuidance) -> "NavigationSession":
        assert isinstance(lent, NavigationSession)
        lent._planner, lent._told = self._planner, self._told
        return lent

    def receive(self, message: Sketch | Itinerary | BaseDescription) -> None:
        self._told.take(message)

    def route_progress(self, elapsed: float = 0.0) -> RouteProgress | None:
        """`elapsed` seconds after the last answer's start time. None if that was not a route's."""
        return self._answer.progress(elapsed, self._told.waypoints_left) if self._answer else None

    def prediction(self) -> Array | None:
        """The poses along the last answer, if that was a route's."""
        return self._answer.poses if self._answer else None

    def next_segment(
        self, state: Array, goal: Array, start_time: float, shortest: float, longest: float
    ) -> RouteSegment | None:
        last, self._answer = self._answer, None
        is_same_goal = self._asked is not None and np.array_equal(self._asked[1], goal)
        self._is_on_tour &= is_same_goal and not (last and last.is_hand_over)
        if not self.is_guiding:
            return None
        self._is_on_tour = True
        self._notice_new_trip(goal, start_time, has_parked=bool(last and last.is_hand_over))
        note = waypoint_tag(self._told.itinerary)
        try:
            segment = self._plan(state, goal, start_time, (shortest, longest), last)
        except PlanningError as error:
            is_blocked = isinstance(error, NavigationError) and error.failure is Failure.BLOCKED
            if is_blocked and self._blocked_since is None:
                self._blocked_since = start_time
            self._answer = None
            raise PlanningError(f"{error} {note}".strip()) from error
        self._blocked_since = None
        return replace(segment, note=f"{segment.note} {note}".strip())

    def _notice_new_trip(self, goal: Array, now: float, *, has_parked: bool) -> None:
        """What a robot saw on an earlier trip may be long gone, and would cost detours for ever."""
        (before, old), self._asked = self._asked or (now, goal), (now, goal)
        moved = math.dist(old[:2], goal[:2])
        is_overdue = abs(self._waited(now)) > self._planner.settings.navigation.patience
        had_given_up = is_overdue and abs(now - before) > _GIVEN_UP_AFTER
        if moved > _OTHER_GOAL or (has_parked and moved) or had_given_up:
            self._blocked_since, self._doubted = None, {}
            self._obstacles = self._obstacles.unseen()

    def _is_worth_waiting(self, place: Array, route: Route, obstacles: ObstacleMap) -> bool:
        """Whether the new route is a long way round something that is not on the map."""
        old = self._route
        if not (old and obstacles.walls and np.array_equal(old.legs[-1].end, route.legs[-1].end)):
            return False
        is_detour = route.length > old.way_left(place, LONGEST_ADVANCE) + _DETOUR
        is_same_trip = len(route.legs) <= len(old.legs) and is_detour
        return is_same_trip and not all(
            leg.is_good(obstacles) or not leg.is_good(obstacles.unseen()) for leg in old.legs
        )

    def _is_blocked_in_view(self, place: Array, stops: list[Array]) -> bool:
        """Whether the last sketch alone blocks the way, so that doubting older ones cannot help."""
        assert self._told.sketch
        present = self._obstacles.unseen().after(self._told.sketch, self._lidar_range)
        present = self.floor.without_robots(present) if self.floor else present
        if len(present.seen) == len(self._obstacles.seen):
            return True
        try:
            find_route(present, place, stops, None, ends_at_goal=False)
        except NavigationError:
            return True
        return False

    def _waited(self, now: float) -> float:
        return 0.0 if self._blocked_since is None else now - self._blocked_since

    def _plan(
        self,
        pose: Array,
        goal: Array,
        start_time: float,
        lengths: tuple[float, float],
        last: RouteAnswer | None,
    ) -> RouteSegment:
        planner, sketch, place = self._planner, self._told.sketch, pose[:2]
        if cause := self.difference():
            raise NavigationError(Failure.MISMATCH, cause)
        drive, has_new_sketch = self._drive(), bool(self._told.unread)
        obstacles = self._look_obstacles(start_time, place, drive.robot.radius)
        if self.floor:
            obstacles = self._obstacles = self.floor.without_robots(obstacles)
        if self._told.description and drive.limits is not planner.drive.limits:
            lengths = lengths[0], min(lengths[1], SHORTEST_HORIZON)  # its own may be no longer
        stops, is_whole = self._told.stops(place, goal[:2])
        try:
            route, is_kept = find_route(obstacles, place, stops, self._route, ends_at_goal=is_whole)
        except NavigationError as error:
            is_blocked = error.failure is Failure.BLOCKED
            if is_blocked and has_new_sketch and self._is_blocked_in_view(place, stops):
                raise NavigationError(error.failure, in_view(error.cause)) from error
            is_trapped = error.failure in (Failure.START_OCCUPIED, Failure.NO_ROUTE)
            if not is_trapped or (moves := escape_moves(pose, obstacles, sketch)) is None:
                raise
            return self._escape(pose, moves, obstacles, stops, drive, lengths)
        is_early = self._waited(start_time) < _WAIT_BEFORE_DETOUR
        if not is_kept and is_early and self._is_worth_waiting(place, route, obstacles):
            raise NavigationError(Failure.BLOCKED, "waiting a moment before a long way round")
        self._route, permit = route, None
        if self.floor:
            self._blocked_since = None  # from here on, only other robots can hold it
            permit = self.floor.permit(RouteRequest(stops, obstacles, route, drive.speed))
            is_kept &= permit.route is route
            route, obstacles, is_whole = (
                permit.route,
                permit.obstacles,
                is_whole and not permit.gives_way,
            )
            self._route = self._route if permit.gives_way else route
        may_park = is_whole and len(stops) == 1 and not (permit and permit.farthest < route.length)
        if may_park and planner.can_park(place, goal[:2], obstacles, straight=sketch is not None):
            return self._hand_over(pose, goal, start_time, route, drive, permit)
        parks, backs = is_whole and sketch is not None, sketch is None or sketch.sees_behind
        found = planner.packet(
            pose, route, obstacles, drive, lengths, parks=parks, backs=backs, permit=permit
        )
        if found is None:
            self._route = None
            raise NavigationError(
                Failure.BLOCKED, "no packet keeps clear of what is near the robot"
            )
        packet, is_solved = found
        self.guessed_packets += not is_solved
        bound = packet.way_after + packet.stray_limit
        self._answer = RouteAnswer(
            start_time, route, packet.poses, packet.times, drive.speed, bound
        )
        kept_bound = None
        if last and is_kept and abs(last.start_time + last.times[-1] - start_time) < 0.05:
            kept_bound = route.length <= last.bound + 0.05
        moves = packet.moves
        is_felt = (moves[:, 2] >= _SHORTEST_SAMPLE) | (np.abs(moves[:, :2]) > 1e-4).any(axis=1)
        moves = moves[is_felt] if is_felt.any() else moves
        segment = self._segment_of(pose, moves, packet.stray_limit, route.length, drive)
        return replace(
            segment, cost_bound=bound, certified=packet.is_certified, kept_bound=kept_bound
        )

    def _hand_over(
        self,
        pose: Array,
        goal: Array,
        start_time: float,
        route: Route,
        drive: DriveLimits,
        permit: Permit | None,
    ) -> RouteSegment:
        times, note = np.cumsum([0.0, route.length / drive.speed, PARKING_TIME]), ""
        if self.floor and permit:
            path = straight(pose[:2], goal[:2])
            stray = float(np.clip(permit.stray_room(path).min(), LEAST_STRAY, _PARKING_STRAY))
            note = keep_within(self.floor.claim(path, stray, times[-1] + PARKING_TIME))
        end = np.append(goal[:2], pose[2] + wrap_angle(goal[2] - pose[2]))
        poses = np.array([pose, (*end[:2], pose[2]), end])
        self._answer = RouteAnswer(start_time, route, poses, times, drive.speed)
        return RouteSegment(np.zeros((0, 2)), np.zeros(0), note=note)

    def _escape(
        self,
        pose: Array,
        moves: Array,
        obstacles: ObstacleMap,
        stops: list[Array],
        drive: DriveLimits,
        lengths: tuple[float, float],
    ) -> RouteSegment:
        """At half speed and uncertified. A robot that would find no route from there stays."""
        moves = drive.timed(moves)
        moves = moves * (1, 1, max(2.0, lengths[0] / moves[:, 2].sum()))
        end = roll(pose, moves)[0][-1, :2]
        self._route, _ = find_route(obstacles, end, stops, None, ends_at_goal=False)
        moves = until(moves, lengths[1])
        way = self._route.length + float(moves[:, 0].sum())
        return self._segment_of(pose, moves, _ESCAPE_STRAY, way, drive)

    def _segment_of(
        self, pose: Array, moves: Array, stray_limit: float, way: float, drive: DriveLimits
    ) -> RouteSegment:
        """`stray_limit` is in m. On a shared floor, no samples leave here without their claim."""
        note = ""
        if self.floor:
            path = roll(pose, moves)[0][:, :2]
            note = keep_within(self.floor.claim(path, stray_limit, float(moves[:, 2].sum())))
        limit = stray_limit * self._planner.stray_per_metre
        return RouteSegment(drive.samples(moves), moves[:, 2], limit, way, note=note)

    def _look_obstacles(self, now: float, place: Array, radius: float) -> ObstacleMap:
        obstacles, sketches, self._told.unread = self._obstacles, self._told.unread, ()
        if obstacles.walls is not self._planner.walls or obstacles.radius != radius:
            obstacles = ObstacleMap(radius, self._planner.walls, obstacles.seen)
        # In one wait at each place, or the robot would go back and forth between closed doors.
        earlier = [at for since, at in self._doubted.items() if since != self._blocked_since]
        is_back = any(math.dist(at, place) < _SAME_WAIT for at in earlier)
        if self._waited(now) >= _DOUBT_AFTER and self._told.sketch and not is_back:
            obstacles, sketches = obstacles.unseen(), (self._told.sketch,)
            self._doubted = {**self._doubted, self._blocked_since: place}
        for sketch in sketches:
            self._lidar_range = max(self._lidar_range, farthest_echo(sketch))
            obstacles = obstacles.after(sketch, self._lidar_range)
        self._obstacles = obstacles
        return obstacles

    def _drive(self) -> DriveLimits:
        drive, sketch = self._planner.drive_of(self._told.description), self._told.sketch
        shares = (sketch.speed_share, sketch.turn_share) if sketch else (1.0, 1.0)
        return replace(drive, gains=drive.gains * np.minimum(shares, 1.0))
