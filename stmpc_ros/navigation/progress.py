"""Where a robot should be along its route, by the last answer that it was sent."""

import math
from dataclasses import dataclass

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.poses import wrap_angle
from stmpc_ros.navigation.routes.route import Route, lengths_along

PARKING_TIME = 4.0  # s that the last turn and the timed moves usually take


@dataclass(frozen=True)
class RouteProgress:
    """Where the robot should be by the last answer, in the map's frame."""

    pose: Array
    route: Array  # rows of x and y, from the last answer's start to the goal
    way_left: float  # m
    time_left: float  # s
    waypoints_left: int  # as of the robot's last report


@dataclass(frozen=True)
class RouteAnswer:
    start_time: float
    route: Route
    poses: Array
    times: Array
    speed: float
    bound: float = math.inf  # of the way that is left at its end

    @property
    def is_hand_over(self) -> bool:
        return math.isinf(self.bound)

    def progress(self, elapsed: float, waypoints_left: int) -> RouteProgress:
        x, y, yaw = (float(np.interp(elapsed, self.times, part)) for part in self.poses.T)
        driven = float(np.interp(elapsed, self.times, lengths_along(self.poses[:, :2])))
        way = self.route.way_left(np.array([x, y]), 1.3 * driven + 0.2)
        pose, time_left = np.array([x, y, wrap_angle(yaw)]), way / self.speed + PARKING_TIME
        return RouteProgress(pose, self.route.points, way, time_left, waypoints_left)
