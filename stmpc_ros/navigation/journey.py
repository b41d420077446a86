"""What the controller keeps of one robot: what it has seen, its waypoints and its route."""

import math
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.course import Guide, Stretch
from stmpc_ros.errors import PlanningError
from stmpc_ros.geometry.arcs import roll, until
from stmpc_ros.geometry.poses import wrap_angle
from stmpc_ros.navigation.agreement import described_robot, difference
from stmpc_ros.navigation.escape import escape_moves
from stmpc_ros.navigation.failure import Failure, NavigationError
from stmpc_ros.navigation.itinerary import PASSED_WITHIN, receipt
from stmpc_ros.navigation.planner import Planner
from stmpc_ros.navigation.program import Drive
from stmpc_ros.navigation.route import LONGEST_ADVANCE, Route, lengths_along
from stmpc_ros.navigation.routing import find_route
from stmpc_ros.navigation.sketch import farthest_echo, is_sound
from stmpc_ros.navigation.surroundings import Surroundings
from stmpc_ros.navigation.verification import Verified
from stmpc_ros.protocol.messages import BaseDescription, Enclosure, Itinerary, Sketch

_DOUBT_AFTER = 6.0  # s of being blocked, after which what is out of sight may have gone
_DETOUR, _WAIT_BEFORE_DETOUR = 3.0, 4.0  # m and s: someone in a doorway soon walks on
_GIVEN_UP_AFTER = 10.0  # s without a report from a robot that is blocked
_OTHER_GOAL = 1.0  # m
_SAME_WAYPOINT = 0.15  # m: of waypoints this near each other, the route meets only the last
_PARKING_TIME = 4.0  # s
_SHORTEST_SAMPLE = 0.01  # s
_KEPT_SKETCHES = 8
_ESCAPE_STRAY = 0.08  # m: the gap that it heads for
_HEARD = "_sketch", "_unread", "_itinerary", "_description"


@dataclass(frozen=True)
class Outlook:
    """Where the robot should be by the last answer, in the map's frame."""

    pose: Array
    route: Array  # rows of x and y, from the last answer's start to the goal
    way_left: float  # m
    time_left: float  # s
    waypoints_left: int  # as of the robot's last report


@dataclass(frozen=True)
class _Answer:
    start_time: float
    route: Route
    poses: Array
    times: Array
    speed: float
    bound: float = math.inf  # of the way that is left at its end

    @property
    def is_hand_over(self) -> bool:
        return math.isinf(self.bound)


class Journey:
    """A `Guide` for the protocol. It keeps out of a trip with no avoiding and no waypoints."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._description: BaseDescription | None = None  # an older driver sends none
        self._around = Surroundings(planner.robot.radius, planner.walls)
        self._sketch: Sketch | None = None
        self._lidar_range = 0.0  # as far as it has shown: the limit that a scan states may be false
        self._unread: list[Sketch] = []
        self._itinerary: Itinerary | None = None
        self._answer: _Answer | None = None
        self._asked: tuple[float, Array] | None = None  # when last, and for which goal
        self._route: Route | None = None
        self._blocked_since: float | None = None
        self._has_doubted = False
        self._is_on_tour = False  # a trip that has had waypoints is guided to its end
        self.guessed_packets = 0  # verified first guesses, sent where the program gave none better

    @property
    def is_guiding(self) -> bool:
        told, settings = self._description, self._planner.settings
        if settings.navigation.avoids or (told and told.avoids) or self.difference():
            return True
        return self._is_on_tour or bool(receipt(self._itinerary))

    def difference(self) -> str | None:
        """Why the controller cannot plan for the robot as that has described itself."""
        told, planner = self._description, self._planner
        if told is None:
            return None
        return difference(told, planner.settings, planner.drive.limits, planner.walls)

    @property
    def seen(self) -> Array:
        """The echoes that are remembered and not on the map, as rows of x and y."""
        return self._around.seen

    def __getstate__(self) -> dict[str, object]:
        """Without the planner and the map, which each process has for itself."""
        around = Surroundings(self._around.radius, None, self._around.seen)
        return {**vars(self), "_planner": None, "_around": around}

    def join(self, planner: Planner) -> None:
        self._planner = planner

    def lend(self) -> "Journey":
        lent, self._unread = copy(self), []
        return lent

    def take_back(self, lent: Guide) -> None:
        kept = {name: getattr(self, name) for name in ("_planner", *_HEARD)}
        vars(self).update(vars(lent), **kept)

    def hear(self, message: Enclosure | BaseDescription) -> None:
        """Drops what is malformed, or older than what it has."""
        if isinstance(message, BaseDescription):
            self._description = message
        elif isinstance(message, Sketch):
            if is_sound(message) and _is_news(message, self._sketch):
                self._sketch, self._unread = message, [*self._unread, message][-_KEPT_SKETCHES:]
        elif _is_news(message, self._itinerary):
            values = message.waypoints
            if len(values) % 2 == 0 and all(abs(value) < 1e8 for value in values):
                self._itinerary = message

    def outlook(self, elapsed: float = 0.0) -> Outlook | None:
        """`elapsed` seconds after the last answer's start time. None if that was not a route's."""
        if (answer := self._answer) is None:
            return None
        x, y, yaw = (float(np.interp(elapsed, answer.times, part)) for part in answer.poses.T)
        driven = float(np.interp(elapsed, answer.times, lengths_along(answer.poses[:, :2])))
        way = answer.route.way_left(np.array([x, y]), 1.3 * driven + 0.2)
        told = self._itinerary
        return Outlook(
            np.array([x, y, wrap_angle(yaw)]),
            answer.route.points,
            way,
            way / answer.speed + _PARKING_TIME,
            len(told.waypoints) // 2 + told.beyond if told else 0,
        )

    def prediction(self) -> Array | None:
        """The poses along the last answer, if that was a route's."""
        return self._answer.poses if self._answer else None

    def stretch(
        self, state: Array, goal: Array, start_time: float, shortest: float, longest: float
    ) -> Stretch | None:
        last, self._answer = self._answer, None
        is_same_goal = self._asked is not None and np.array_equal(self._asked[1], goal)
        self._is_on_tour &= is_same_goal and not (last and last.is_hand_over)
        if not self.is_guiding:
            return None
        self._is_on_tour = True
        self._notice_new_trip(goal, start_time, has_parked=bool(last and last.is_hand_over))
        note = receipt(self._itinerary)
        try:
            stretch = self._plan(state, goal, start_time, (shortest, longest), last)
        except NavigationError as error:
            if error.failure is Failure.BLOCKED and self._blocked_since is None:
                self._blocked_since = start_time
            raise PlanningError(f"{error} {note}".strip()) from error
        self._blocked_since = None
        return replace(stretch, note=note)

    def _notice_new_trip(self, goal: Array, now: float, *, has_parked: bool) -> None:
        """What a robot saw on an earlier trip may be long gone, and would cost detours for ever."""
        (before, old), self._asked = self._asked or (now, goal), (now, goal)
        moved = math.dist(old[:2], goal[:2])
        had_given_up = self._blocked_since is not None and abs(now - before) > _GIVEN_UP_AFTER
        if moved > _OTHER_GOAL or (has_parked and moved) or had_given_up:
            self._blocked_since, self._has_doubted = None, False
            self._around = self._around.unseen()

    def _is_worth_waiting(self, place: Array, route: Route, around: Surroundings) -> bool:
        """Whether the new route is a long way round something that is not on the map."""
        old = self._route
        if (
            old is None
            or not around.walls
            or not np.array_equal(old.legs[-1].end, route.legs[-1].end)
        ):
            return False
        is_detour = route.length > old.way_left(place, LONGEST_ADVANCE) + _DETOUR
        is_same_trip = len(route.legs) <= len(old.legs) and is_detour
        return is_same_trip and not all(
            leg.is_good(around) or not leg.is_good(around.unseen()) for leg in old.legs
        )

    def _waited(self, now: float) -> float:
        return 0.0 if self._blocked_since is None else now - self._blocked_since

    def _plan(
        self,
        pose: Array,
        goal: Array,
        start_time: float,
        lengths: tuple[float, float],
        last: _Answer | None,
    ) -> Stretch:
        planner, sketch, place = self._planner, self._sketch, pose[:2]
        if cause := self.difference():
            raise NavigationError(Failure.MISMATCH, cause)
        drive = self._drive()
        around = self._look_around(start_time, drive.robot.radius)
        stops, is_whole = self._stops(place, goal[:2])
        try:
            route, is_kept = find_route(around, place, stops, self._route, ends_at_goal=is_whole)
        except NavigationError as error:
            is_trapped = error.failure in (Failure.START_OCCUPIED, Failure.NO_ROUTE)
            if not is_trapped or (moves := escape_moves(pose, around, sketch)) is None:
                raise
            return self._escape(pose, drive.timed(moves), around, stops, lengths)
        is_early = self._waited(start_time) < _WAIT_BEFORE_DETOUR
        if not is_kept and is_early and self._is_worth_waiting(place, route, around):
            raise NavigationError(Failure.BLOCKED, "waiting a moment before a long way round")
        self._route = route
        has_arrived = is_whole and len(stops) == 1
        if has_arrived and planner.can_park(place, goal[:2], around, straight=sketch is not None):
            times = np.array([0.0, route.length / drive.speed + _PARKING_TIME])
            end = np.append(goal[:2], pose[2] + wrap_angle(goal[2] - pose[2]))
            self._answer = _Answer(start_time, route, np.array([pose, end]), times, drive.speed)
            return Stretch(np.zeros((0, 2)), np.zeros(0))
        parks, backs = is_whole and sketch is not None, sketch is None or sketch.sees_behind
        found = planner.packet(pose, route, around, drive, lengths, parks=parks, backs=backs)
        if found is None:
            self._route = None
            raise NavigationError(
                Failure.BLOCKED, "no packet keeps clear of what is near the robot"
            )
        packet, is_solved = found
        self.guessed_packets += not is_solved
        bound = packet.way_after + packet.stray_limit
        self._answer = _Answer(start_time, route, packet.poses, packet.times, drive.speed, bound)
        kept_bound = None
        if last and is_kept and abs(last.start_time + last.times[-1] - start_time) < 0.05:
            kept_bound = route.length <= last.bound + 0.05
        return self._stretch_of(packet, route.length, bound, kept_bound)

    def _escape(
        self,
        pose: Array,
        moves: Array,
        around: Surroundings,
        stops: list[Array],
        lengths: tuple[float, float],
    ) -> Stretch:
        """At half speed and uncertified. A robot that would find no route from there stays."""
        moves = moves * (1, 1, max(2.0, lengths[0] / moves[:, 2].sum()))
        end = roll(pose, moves)[0][-1, :2]
        self._route, _ = find_route(around, end, stops, None, ends_at_goal=False)
        moves, planner = until(moves, lengths[1]), self._planner
        samples = moves[:, :2] / moves[:, 2:] / planner.gains
        limit = _ESCAPE_STRAY * planner.stray_per_metre
        return Stretch(samples, moves[:, 2], limit, self._route.length + float(moves[:, 0].sum()))

    def _stretch_of(
        self, packet: Verified, way: float, bound: float, kept_bound: bool | None
    ) -> Stretch:
        moves = packet.moves
        is_felt = (moves[:, 2] >= _SHORTEST_SAMPLE) | (np.abs(moves[:, :2]) > 1e-4).any(axis=1)
        moves = moves[is_felt] if is_felt.any() else moves
        return Stretch(
            samples=moves[:, :2] / moves[:, 2:] / self._planner.gains,
            durations=moves[:, 2],
            stray_limit=packet.stray_limit * self._planner.stray_per_metre,
            cost=way,
            cost_bound=bound,
            certified=packet.is_certified,
            kept_bound=kept_bound,
        )

    def _look_around(self, now: float, radius: float) -> Surroundings:
        around, sketches, self._unread = self._around, self._unread, []
        if around.walls is not self._planner.walls or around.radius != radius:
            around = Surroundings(radius, self._planner.walls, around.seen)
        if self._waited(now) >= _DOUBT_AFTER and self._sketch and not self._has_doubted:
            # Only once for each goal, or the robot would go back and forth between closed doors.
            around, sketches, self._has_doubted = around.unseen(), [self._sketch], True
        for sketch in sketches:
            self._lidar_range = max(self._lidar_range, farthest_echo(sketch))
            around = around.after(sketch, self._lidar_range)
        self._around = around
        return around

    def _drive(self) -> Drive:
        drive, sketch = self._planner.drive, self._sketch
        shares = (sketch.speed_share, sketch.turn_share) if sketch else (1.0, 1.0)
        robot = described_robot(self._description) if self._description else drive.robot
        return replace(drive, gains=drive.gains * np.minimum(shares, 1.0), robot=robot)

    def _stops(self, place: Array, goal: Array) -> tuple[list[Array], bool]:
        """The waypoints that the route meets, then the goal; and whether it was told that far."""
        told = self._itinerary or Itinerary(0, 0.0)
        waypoints = list(np.reshape(told.waypoints, (-1, 2)))
        stops = [waypoints.pop()] if told.beyond and waypoints else [goal]
        is_whole = stops[0] is goal
        while waypoints and math.dist(waypoints[0], place) < 0.8 * PASSED_WITHIN:
            del waypoints[0]  # the robot passes it before this answer starts
        for waypoint in reversed(waypoints):
            if math.dist(waypoint, stops[0]) > _SAME_WAYPOINT:
                stops.insert(0, waypoint)
        return stops, is_whole


def _is_news(message: Enclosure, last: Enclosure | None) -> bool:
    """A restarted robot's clock may begin again, so only what is a little older is stale."""
    return last is None or not 0 <= last.stamp - message.stamp < 2.0
