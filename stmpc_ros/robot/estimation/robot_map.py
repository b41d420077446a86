"""Reads the robot's own copy of the map, for matching scans and for telling the controller."""

import logging

from stmpc_ros.config.schema import Settings
from stmpc_ros.errors import InputError
from stmpc_ros.models import shapes
from stmpc_ros.navigation.maps.grid import GridMap
from stmpc_ros.navigation.maps.map_file import read_map
from stmpc_ros.robot.estimation.map_frame import MapFrame
from stmpc_ros.robot.estimation.matched_frame import MatchedFrame
from stmpc_ros.robot.estimation.wall_field import WallField

_FIELD_REACH = 0.3  # m beyond the robot's radius in which distances to walls are needed

_logger = logging.getLogger(__name__)


def read_robot_map(settings: Settings) -> GridMap | None:
    """A driver may be given the path of a file that only its controller has."""
    try:
        return read_map(settings.navigation.map) if settings.navigation.map else None
    except InputError as error:
        _logger.warning("The robot cannot tell whether it is lost, or compare its map: %s", error)
        return None


def frame_on(grid: GridMap | None, settings: Settings, radius: float) -> MapFrame:
    navigation = settings.navigation
    if grid is None or not navigation.match_scans:
        frame = MapFrame(needs_place=navigation.map is not None)
    else:
        frame = MatchedFrame(WallField(grid, radius + _FIELD_REACH), radius)
    if navigation.odom_origin and navigation.uses_map_frame:
        frame.place(shapes.vector("navigation.odom_origin", navigation.odom_origin, 3))
    return frame
