"""Turns the next part of a route into a packet: corridor, optimisation, verification."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import Polytope
from stmpc_ros.control.terminal import terminal_weight
from stmpc_ros.models import shapes
from stmpc_ros.models.catalog import narrowed
from stmpc_ros.models.differential_drive import DifferentialDrive
from stmpc_ros.navigation.agreement import described_robot, is_like
from stmpc_ros.navigation.floor import Permit
from stmpc_ros.navigation.maps.distance_field import DistanceField
from stmpc_ros.navigation.maps.obstacle_map import ObstacleMap
from stmpc_ros.navigation.packets.corridor import Corridor
from stmpc_ros.navigation.packets.program import DriveLimits, SegmentProgram
from stmpc_ros.navigation.packets.verification import VerifiedPacket, verify
from stmpc_ros.navigation.routes.route import LONGEST_ADVANCE, Leg, Route
from stmpc_ros.navigation.routes.search import LEAST_GAP, gaps_along, is_clear
from stmpc_ros.protocol.messages import BaseDescription

_MOST_STRAY = 0.3  # m, unless trigger.max_stray says otherwise
_PARKS_FROM = 1.5  # of the terminal region's radius
_STOPS_SHORT = 0.6  # of that: the last packet ends this far before the goal
_ALWAYS_PARKS_FROM = 0.06  # m; no packet ends more exactly
_LONGEST_PACKET = 0.9 * LONGEST_ADVANCE
_SINGLE_PRECISION = 1 - 1e-5  # a description's limits may have been rounded up
_KEPT_DRIVES = 100
_AFTER_THE_REPORT, _SHORT_OF_THE_CUT = 0.2, 0.4  # s and m
_SLOWEST = 3.0  # times the duration; any slower, and a base may ignore its commands
_BACKING_WAY, _BACKING_PACE = 0.08, 0.4  # m, and a share of the top speed


class Planner:
    def __init__(self, settings: Settings, problem: Problem) -> None:
        assert isinstance(problem.input_set, Polytope)
        self.walls: DistanceField | None = None
        self.settings, self.robot = settings, DifferentialDrive.of(settings)
        gains = np.array([settings.robot.speed_gain, settings.robot.turn_gain])
        self.drive = DriveLimits.of(problem.input_set, gains, self.robot)
        self._drives: dict[BaseDescription, DriveLimits] = {}
        # A stray limit is the root of V_f. This much of it keeps a robot within one metre.
        weight = terminal_weight(problem)
        self.stray_per_metre = float(np.linalg.eigvalsh(np.linalg.pinv(weight)[:2, :2])[-1]) ** -0.5
        most = settings.trigger.max_stray
        self._most_stray = most / self.stray_per_metre if most else _MOST_STRAY
        level = min(_PARKS_FROM**2 * problem.handover_level, 0.8 * problem.exit_level)
        self._parks_from = math.sqrt(level / np.linalg.eigvalsh(weight[:2, :2])[-1])

    @cached_property
    def _program(self) -> SegmentProgram:
        return SegmentProgram(self.drive, compile=self.settings.ocp.compile)

    def drive_of(self, told: BaseDescription | None) -> DriveLimits:
        """The controller's `input.*` narrow the limits of every robot."""
        if told is None:
            return self.drive
        if told not in self._drives:
            robot = described_robot(told)
            drive = replace(self.drive, robot=robot)
            if not is_like(told, self.settings):
                own = robot.input_set()
                own = Polytope(own.normals, own.offsets * _SINGLE_PRECISION)
                limits = narrowed(own, shapes.input_set(self.settings.input, 2))
                drive = DriveLimits.of(limits, np.array([told.speed_gain, told.turn_gain]), robot)
            self._drives = dict([*self._drives.items(), (told, drive)][-_KEPT_DRIVES:])
        return self._drives[told]

    def warm_up(self) -> None:
        """Builds the solver and calls it once, which the first robot would otherwise wait for."""
        obstacles = ObstacleMap(self.robot.radius, None)
        route = Route((Leg.through(np.array([[0.0, 0.0], [1.0, 1.0]]), obstacles),))
        self.packet(
            np.zeros(3), route, obstacles, self.drive, (0.1, 10.0), parks=False, backs=False
        )

    def can_park(
        self, place: Array, goal: Array, obstacles: ObstacleMap, *, straight: bool
    ) -> bool:
        """A driver that sketches parks along a straight line. Any other swings round its goal."""
        distance = math.dist(place, goal)
        if distance > self._parks_from:
            return False
        if straight:
            return bool(is_clear(gaps_along(obstacles, place, goal)))
        return distance <= max(obstacles.gap(goal) - LEAST_GAP, _ALWAYS_PARKS_FROM)

    def packet(
        self,
        pose: Array,
        route: Route,
        obstacles: ObstacleMap,
        drive: DriveLimits,
        lengths: tuple[float, float],
        *,
        parks: bool,
        backs: bool,
        permit: Permit | None = None,
    ) -> tuple[VerifiedPacket, bool] | None:
        """The packet, and whether the program found it rather than the first guess.

        A robot that `parks` takes over short of the goal. One that `backs` sees what is behind it.
        """
        corners, is_waypoint = route.corners()
        length = route.length
        if parks:
            length -= min(_STOPS_SHORT * self._parks_from, 0.8 * math.dist(*corners[-2:]))
        length, room = (
            (min(length, permit.farthest), permit.stray_room) if permit else (length, None)
        )
        backing = self._backing(pose, corners[1], obstacles, drive) if backs else np.zeros((0, 3))
        start = pose + backing[:, 0].sum() * np.array([math.cos(pose[2]), math.sin(pose[2]), 0])
        corners = np.vstack([start[:2], corners[1:]])
        corridor = Corridor.along(
            start, corners, is_waypoint, min(length, drive.speed * lengths[1], _LONGEST_PACKET)
        )

        def tested(moves: Array) -> VerifiedPacket | None:
            moves = np.vstack([backing, moves])
            found = verify(pose, moves, route, obstacles, drive, lengths, self._most_stray, room)
            return _paced(found, permit, lengths[1]) if found and permit else found

        moves = self._program.solve(corridor, corridor.rooms(obstacles), drive)
        solved = None if moves is None else tested(moves)
        if solved and solved.is_certified:
            return solved, True
        guessed = tested(drive.timed(corridor.moves))
        if guessed and (
            not solved or guessed.is_certified or guessed.way_after < solved.way_after - 0.2
        ):
            return guessed, False
        return (solved, True) if solved else None

    def _backing(
        self, pose: Array, corner: Array, obstacles: ObstacleMap, drive: DriveLimits
    ) -> Array:
        """A robot with its nose at a wall backs away before it turns, since few are quite round."""
        behind = pose[:2] - _BACKING_WAY * np.array([math.cos(pose[2]), math.sin(pose[2])])
        gap = obstacles.gap(pose)
        if (
            gap >= LEAST_GAP
            or drive.top_reverse <= 0
            or obstacles.gap(behind) < gap + _BACKING_WAY / 2
            or not is_clear(gaps_along(obstacles, behind, corner))
        ):
            return np.zeros((0, 3))
        speed = min(_BACKING_PACE * drive.speed, drive.gains[0] * drive.top_reverse)
        return np.array([[-_BACKING_WAY, 0.0, _BACKING_WAY / speed]])


def _paced(packet: VerifiedPacket, permit: Permit, longest: float) -> VerifiedPacket:
    """Slowed so that it ends once the floor ahead is freed, which saves a refusal and a stop."""
    slower = (permit.held_for + _AFTER_THE_REPORT) / packet.duration
    is_cut = packet.moves[:, 0].sum() > permit.farthest - _SHORT_OF_THE_CUT
    if not (permit.held_for and is_cut and 1 < slower <= min(_SLOWEST, longest / packet.duration)):
        return packet
    return replace(packet, moves=packet.moves * (1, 1, slower), times=packet.times * slower)
