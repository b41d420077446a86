"""The controller's map: from the `map` topic unless a file gives it, and out again for RViz."""

from array import array

import numpy as np
from nav_msgs.msg import OccupancyGrid

from stmpc_ros.errors import InputError
from stmpc_ros.navigation.maps.grid import GridMap
from stmpc_ros.navigation.navigator import Navigator
from stmpc_ros.nodes.common.poses import pose_of
from stmpc_ros.nodes.common.settings_node import SettingsNode
from stmpc_ros.nodes.controller.view import LATEST

_LEVEL = 1e-3  # rad; a smaller yaw is rounding


class MapTopics:
    def __init__(self, node: SettingsNode, navigator: Navigator) -> None:
        self._logger, self._navigator = node.get_logger(), navigator
        self._frame = node.settings.navigation.frame
        self._shown = node.create_publisher(OccupancyGrid, "planning_map", LATEST)
        if navigator.map:
            self._show(navigator.map)
        else:
            node.create_subscription(OccupancyGrid, "map", self._on_map, LATEST)

    def _on_map(self, message: OccupancyGrid) -> None:
        old = self._navigator.map
        try:
            grid = self._grid_of(message)
            if old and _are_alike(old, grid):
                return  # SLAM resends its map while the robot stands
            self._navigator.set_map(grid)
        except InputError as error:
            self._logger.error(f"A map was refused: {error}", throttle_duration_sec=30.0)
            return
        if old is None or old.cells.shape != grid.cells.shape:
            self._logger.info(f"The map is {message.info.width} by {message.info.height} cells")
        self._show(grid)

    def _grid_of(self, message: OccupancyGrid) -> GridMap:
        info, frame = message.info, message.header.frame_id.lstrip("/")
        if frame not in ("", self._frame.lstrip("/")):
            raise InputError(f"its frame is {frame!r}, but navigation.frame is {self._frame!r}")
        corner = info.origin.position
        origin = pose_of(corner, info.origin.orientation)
        if origin is not None and abs(origin[2]) > _LEVEL:
            self._logger.warning("The yaw of the map's origin is ignored, as in Nav2", once=True)
        resolution = float(f"{info.resolution:.7g}")  # 0.05 comes as a float32, a hair more
        return GridMap.from_occupancy_grid(
            message.data, info.width, info.height, resolution, (corner.x, corner.y)
        )

    def _show(self, grid: GridMap) -> None:
        message = OccupancyGrid(data=array("b", grid.cells.tobytes()))
        message.header.frame_id, info = self._frame, message.info
        info.height, info.width = grid.cells.shape
        info.resolution = float(grid.resolution)
        info.origin.position.x, info.origin.position.y = map(float, grid.origin)
        self._shown.publish(message)


def _are_alike(one: GridMap, other: GridMap) -> bool:
    is_same_place = (one.resolution, one.origin) == (other.resolution, other.origin)
    return is_same_place and np.array_equal(one.cells, other.cells)
