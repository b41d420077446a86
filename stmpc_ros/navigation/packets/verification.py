"""Tests a packet on its exact path, and chooses its length and its stray limit.

It shares nothing with the optimiser. docs/background/guarantees.md says what follows from it.
"""

from dataclasses import dataclass

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import MAX_SAMPLES
from stmpc_ros.geometry.arcs import roll, until
from stmpc_ros.navigation.floor import StrayRoom
from stmpc_ros.navigation.maps.obstacle_map import ObstacleMap
from stmpc_ros.navigation.packets.program import DriveLimits
from stmpc_ros.navigation.packets.speeds import slowed
from stmpc_ros.navigation.routes.route import PASSED_WITHIN, Route
from stmpc_ros.navigation.routes.search import ROUNDING

CLEARANCE = 0.025  # m that every packet keeps, unless its robot starts with less
LEAST_STRAY = 0.03  # m

_STRAY_SHARE = 0.85  # of the least gap on the map
_STRAY_BY_WAYPOINT = PASSED_WITHIN / 2  # so that a robot which strays still passes it
_SOON_STRAYED, _STRAYS_BY = 0.03, 0.04  # a robot is likely off by this many m, and m for each m
_WORTH_ENDING = 0.5  # a packet ends before a narrow place that would leave this share of its life
_LEAST_PROGRESS, _LEAST_PACE = 0.05, 0.25  # m, and a share of the top speed


@dataclass(frozen=True)
class VerifiedPacket:
    moves: Array
    poses: Array
    times: Array
    stray_limit: float  # in m
    way_after: float
    is_certified: bool  # it makes progress, and its stray limit is less than its gap on the map

    @property
    def duration(self) -> float:
        return float(self.times[-1])


def verify(
    pose: Array,
    moves: Array,
    route: Route,
    obstacles: ObstacleMap,
    drive: DriveLimits,
    lengths: tuple[float, float],
    most_stray: float,
    room: StrayRoom | None = None,
) -> VerifiedPacket | None:
    """As much of `moves` as is clear and worth sending, within the shortest and longest length."""
    shortest, longest = lengths
    moves = slowed(pose, until(moves, longest), obstacles, drive.robot)[:MAX_SAMPLES]
    poses, times = roll(pose, until(moves, longest))
    gaps = obstacles.gaps(poses[:, :2])
    # A robot that starts too near may not get nearer, nor come back once it is out.
    needed = np.minimum(np.maximum.accumulate(gaps) - ROUNDING, CLEARANCE)
    rooms = room(poses[:, :2]) if room else np.full(len(poses), np.inf)
    clear = int(np.append((gaps < needed) | (rooms < LEAST_STRAY - 1e-9), True).argmax())
    if clear < 2:
        return None
    if len(route.legs) > 1:
        most_stray = min(most_stray, _STRAY_BY_WAYPOINT)
    least_gaps = np.minimum.accumulate(obstacles.map_gaps(poses[:clear, :2]))
    limits = np.minimum(np.maximum(_STRAY_SHARE * least_gaps, LEAST_STRAY), most_stray)
    limits = np.minimum(limits, np.minimum.accumulate(rooms[:clear]))
    # One limit holds for the whole packet, so a doorway at its end would cut short all before it.
    likely = np.minimum(times[:clear], (limits - _SOON_STRAYED) / (_STRAYS_BY * drive.speed))
    last = np.flatnonzero(likely >= min(_WORTH_ENDING * likely.max(), likely.max()))[-1]
    last = max(last, 1)
    moves = _ending_slowly(pose, until(moves, times[last]), obstacles, drive, longest)
    poses, times = roll(pose, moves)
    if (slower := shortest / times[-1]) > 1:
        moves, times = moves * (1, 1, slower), times * slower

    way_after = route.way_left(poses[-1, :2], 1.3 * float(np.abs(moves[:, 0]).sum()) + 0.2)
    driving = times[-1] - 2 * np.pi / drive.turn_rate
    progress = max(
        _LEAST_PROGRESS, _LEAST_PACE * min(drive.speed, drive.robot.speed_step) * driving
    )
    is_certified = way_after <= route.length - progress and limits[last] < least_gaps[last]
    return VerifiedPacket(moves, poses, times, float(limits[last]), way_after, bool(is_certified))


def _ending_slowly(
    pose: Array, moves: Array, obstacles: ObstacleMap, drive: DriveLimits, longest: float
) -> Array:
    """No next packet may come, so one that was cut short at speed must brake before its end."""
    robot, speed = drive.robot, abs(moves[-1, 0]) / moves[-1, 2]
    if speed <= robot.speed_step + 1e-6:
        return moves
    room = max(longest - speed / robot.deceleration, longest / 2)
    return until(slowed(pose, until(moves, room), obstacles, robot)[:MAX_SAMPLES], longest)
