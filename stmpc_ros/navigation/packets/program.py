"""The optimal control problem along a route: held samples in a corridor, in the least time.

The obstacles are parameters, so one solver serves every map. A move's variables are its distance,
turn and duration: its arc is then exact, and the input limits are linear.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.sets import Polytope, bounding_box
from stmpc_ros.models.differential_drive import DifferentialDrive
from stmpc_ros.navigation.packets.corridor import MOVES, SIDES, Corridor
from stmpc_ros.solver.functions import Expression
from stmpc_ros.solver.solver import Solver
from stmpc_ros.solver.stages import Stage

TURN_RATE = 1.0  # rad/s: a base lags behind faster turns by more than a packet can afford

_SHORTEST_MOVE = 0.02  # s; the program divides by each duration
_SHARES = (0, 1 / 3, 1 / 2, 2 / 3, 1)  # of a move, at which it must be within its room
# The cost is in seconds.
_NEARNESS, _FALLS_OFF = 4.0, 0.1  # what touching a wall adds to each second; by 1/e every 0.1 m
# Weights on turns and on sharp curves, both of which a real base follows less exactly.
_TURNING, _CURVING = 0.2, 0.02
_CURVING_BY_WAYPOINTS = 0.2  # a turn on the spot there would be a stop
_OFF_ROUTE, _OFF_WAYPOINT, _OFF_END, _OFF_HEADING = 1.0, 40.0, 40.0, 3.0  # weights on missing each


@dataclass(frozen=True)
class DriveLimits:
    """What a robot can do, in real speeds and turn rates."""

    limits: Polytope
    gains: Array  # real speed and turn rate at a command of 1
    top_command: Array
    robot: DifferentialDrive
    model_gains: Array  # those that the robot takes a packet's samples for
    top_reverse: float

    @classmethod
    def of(cls, limits: Polytope, gains: Array, robot: DifferentialDrive) -> "DriveLimits":
        lower, upper = bounding_box(limits)
        top = np.array([upper[0], min(upper[1], -lower[1])])
        return cls(limits, gains, top, robot, gains, -float(lower[0]))

    @property
    def speed(self) -> float:
        return float(self.gains[0] * self.top_command[0])

    @property
    def turn_rate(self) -> float:
        return min(float(self.gains[1] * self.top_command[1]), TURN_RATE)

    def samples(self, moves: Array) -> Array:
        """Speeds and turn rates, scaled down where rounding has left them over a limit."""
        samples, rows = moves[:, :2] / moves[:, 2:] / self.model_gains, self.limits.offsets > 1e-9
        uses = samples @ (self.limits.normals[rows].T / self.limits.offsets[rows])
        return np.asarray(samples / np.maximum(uses.max(axis=1, keepdims=True), 1.0))

    def timed(self, moves: Array) -> Array:
        """Distances and turns, with the shortest durations that the limits allow."""
        rows = self.limits.offsets > 1e-9
        needs = (moves / self.gains) @ (self.limits.normals[rows].T / self.limits.offsets[rows])
        durations = np.maximum(needs.max(axis=1), np.abs(moves[:, 1]) / TURN_RATE)
        return np.column_stack([moves, np.maximum(durations, 1e-3)])


def _along_arc(pose: Expression, distance: Expression, turn: Expression) -> Expression:
    half = turn / 2
    chord = distance * (1 - half**2 / 6 + half**4 / 120 - half**6 / 5040)  # times sin(half) / half
    return pose[:2] + chord * ca.vertcat(ca.cos(pose[2] + half), ca.sin(pose[2] + half))


class SegmentProgram:
    def __init__(self, drive: DriveLimits, *, compile: bool) -> None:
        """For another robot these limits are scaled, and its own then time the moves exactly."""
        limits, self._top_command = drive.limits, drive.top_command
        heading, gains, speed = ca.SX.sym("heading"), ca.SX.sym("gains", 2), ca.SX.sym("speed")
        end, curving = ca.SX.sym("end", 3), ca.SX.sym("curving")
        pose, move = ca.SX.sym("pose", 3), ca.SX.sym("move", 3)
        distance, turn, duration = move[0], move[1], move[2]
        # Plans drive forwards, so the limits on reversing never bind.
        is_forward = limits.normals[:, 0] >= 0
        normals, offsets = limits.normals[is_forward], limits.offsets[is_forward]
        within_limits = ca.vertcat(
            normals @ (move[:2] / gains) - offsets * duration,
            ca.vertcat(turn, -turn) - TURN_RATE * duration,
            -distance,
            _SHORTEST_MOVE - duration,
        )
        effort = duration + _TURNING * turn**2 / duration + curving * turn**2 / (distance + 0.05)
        stages, parameters = [], [heading, gains, speed, curving, end]
        for index in range(MOVES):
            room, middle = ca.SX.sym("room", 4, SIDES), ca.SX.sym("middle", 2)
            pull, exposure = ca.SX.sym("pull"), ca.SX.sym("exposure")
            parameters += [ca.vec(room), middle, pull, exposure]
            at = pose if index else ca.vertcat(0, 0, heading)
            places = {s: _along_arc(at, s * distance, s * turn) for s in _SHARES if s or index}
            gaps = [room[:2, :].T @ place - room[2, :].T for place in places.values()]
            nearness = sum(ca.sum1(ca.exp(-gap / _FALLS_OFF)) for gap in gaps) / len(gaps)
            stages.append(
                Stage(
                    pose if index else ca.SX(0, 1),
                    move,
                    effort + exposure * nearness + pull * ca.sumsqr(places[1 / 2] - middle),
                    ca.vertcat(places[1], at[2] + turn),
                    ca.vertcat(within_limits, *(room[3, :].T - gap for gap in gaps)),
                    outputs=move,
                )
            )
        # The time that the rest of the route takes, and the time to get back onto it.
        off = pose[:2] - end[:2]
        rest = -(ca.cos(end[2]) * off[0] + ca.sin(end[2]) * off[1]) / speed
        back = _OFF_END * ca.sumsqr(off) + _OFF_HEADING * (pose[2] - end[2]) ** 2
        stages.append(Stage(pose, cost=rest + back))
        self._solver = Solver(
            stages,
            ca.vertcat(*parameters),
            compile=compile,
            barrier=0.01,
            tolerance=1e-3,
        )

    def solve(self, corridor: Corridor, rooms: Array, drive: DriveLimits) -> Array | None:
        """Distances, turns and durations; None unless the solver has converged."""
        # Places are measured from the start, so that a map's far corner is no harder.
        origin = corridor.poses[0] * (1, 1, 0)
        poses, rooms = corridor.poses - origin, rooms.copy()
        rooms[..., 2] -= rooms[..., :2] @ origin[:2]
        guess = drive.timed(corridor.moves)
        guess[:, 2] = 1.05 * guess[:, 2] + 2 * _SHORTEST_MOVE
        own = np.column_stack(
            [
                rooms.reshape(MOVES, -1),
                (poses[:-1, :2] + poses[1:, :2]) / 2,
                np.where(corridor.is_waypoint, _OFF_WAYPOINT, _OFF_ROUTE),
                _NEARNESS * (corridor.moves[:, 0] + 0.1) / drive.speed,
            ]
        )
        curving = _CURVING_BY_WAYPOINTS if corridor.is_waypoint.any() else _CURVING
        gains = drive.gains * (drive.top_command / self._top_command)
        parameters = np.concatenate([[poses[0, 2], *gains, drive.speed, curving], poses[-1], *own])
        variables = np.append(np.column_stack([poses[:-1], guess]).ravel()[3:], poses[-1])
        solution = self._solver.solve(variables, parameters, float(guess[:, 2].sum()))
        if solution is None:
            return None
        moves = solution.outputs.reshape(MOVES, 3)[:, :2]
        return drive.timed(np.maximum(moves, (0.0, -np.inf)))
