"""Splits a route into turns and straight lines, each with a convex region of free space."""

import math
from dataclasses import dataclass

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.poses import wrap_angle
from stmpc_ros.navigation.maps.obstacle_map import ObstacleMap

MOVES = 12  # in a packet
SIDES = 4  # of a room

_LONGEST_MOVE = 1.0  # m, so that one convex room can hold it
_STRAIGHT = 0.02  # rad: a smaller bend needs no move of its own
_KEPT_SHARE, _KEPT_GAP = 0.7, 0.25  # a plan keeps this share of the route's gap, up to this much


@dataclass(frozen=True)
class Corridor:
    """`MOVES` turns on the spot and straight lines, which follow the route exactly."""

    poses: Array  # before each move, and after the last
    moves: Array  # distance and turn
    is_waypoint: Array  # whether the move is the turn at one
    length: float

    @classmethod
    def along(cls, pose: Array, corners: Array, is_waypoint: Array, most: float) -> "Corridor":
        """From `pose`, at the first corner, for `most` metres or as far as the moves last."""
        moves: list[tuple[float, float, bool]] = []
        place, yaw, left = corners[0], float(pose[2]), most
        for index, corner in enumerate(corners[1:]):
            distance = min(math.dist(place, corner), left)
            if distance < 1e-3:
                continue
            turn = wrap_angle(math.atan2(*(corner - place)[::-1]) - yaw)
            if abs(turn) > _STRAIGHT or not moves:
                if len(moves) > MOVES - 2:
                    break
                moves.append((0.0, turn, bool(is_waypoint[index])))
                yaw += turn
            elif moves[-1][0] + distance <= _LONGEST_MOVE:
                merged = moves.pop()[0]
                place = place - merged * np.array([math.cos(yaw), math.sin(yaw)])
                distance, left = distance + merged, left + merged
            parts = math.ceil(distance / _LONGEST_MOVE)
            moves += [(distance / parts, 0.0, False)] * parts
            place = place + distance * np.array([math.cos(yaw), math.sin(yaw)])
            left -= distance
        moves = moves[:MOVES] or [(0.0, 0.0, False)]
        while len(moves) < MOVES:
            longest = max(range(len(moves)), key=lambda index: moves[index][0])
            distance, turn, _ = moves[longest]
            moves[longest : longest + 1] = [(distance / 2, turn / 2, False)] * 2
        rows = np.array(moves)
        yaws = pose[2] + np.append(0.0, np.cumsum(rows[:, 1]))
        places = np.append(0.0, np.cumsum(rows[:, 0] * np.exp(1j * yaws[1:])))
        poses = np.column_stack([pose[0] + places.real, pose[1] + places.imag, yaws])
        return cls(poses, rows[:, :2], rows[:, 2], float(rows[:, 0].sum()))

    def rooms(self, obstacles: ObstacleMap) -> Array:
        """For each move and side: a unit normal, an offset, and the gap to keep.

        The gap at a place is `normal @ place - offset`. Each side touches the nearest point that
        the sides before it do not shut out.
        """
        places = self.poses[:, :2] @ [1, 1j]
        centre = (self.poses[:, :2].min(axis=0) + self.poses[:, :2].max(axis=0)) / 2
        reach = float(np.abs(places - complex(*centre)).max()) + obstacles.far
        # The first point is too far to matter, and stands in for a side that is not needed.
        points = np.append(complex(*centre) + reach + 1, obstacles.near(centre, reach) @ [1, 1j])
        starts, headings = places[:-1, None], np.exp(1j * self.poses[1:, 2:])
        along = np.clip(((points - starts) / headings).real, 0, self.moves[:, :1])
        away = starts + along * headings - points
        distances = np.maximum(np.abs(away), 1e-9)
        unused, moves = distances.copy(), np.arange(MOVES)
        rooms = np.empty((MOVES, SIDES, 4))
        for side in range(SIDES):
            nearest = unused.argmin(axis=1)
            distance, point = distances[moves, nearest], points[nearest]
            normal = away[moves, nearest] / distance
            unused[((points - point[:, None]) / normal[:, None]).real < 0.02] = math.inf
            gap = distance - obstacles.radius
            kept = np.minimum(np.minimum(_KEPT_SHARE * gap, _KEPT_GAP), gap - 0.003)
            offset = (point * normal.conj()).real + obstacles.radius
            rooms[:, side] = np.column_stack([normal.real, normal.imag, offset, kept])
        return rooms
