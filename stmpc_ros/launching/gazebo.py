"""The arguments of `gazebo.launch.py`, whose defaults are those of the TurtleBot3's simulation."""

import os
from dataclasses import replace
from pathlib import Path

from stmpc_ros.config.kinds import Number
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import with_overrides
from stmpc_ros.errors import InputError
from stmpc_ros.launching.arguments import (
    BAG,
    MAP,
    MODEL,
    ROBOT_GOAL,
    RVIZ,
    TOPICS,
    Argument,
    Arguments,
    robot_side,
)

_COORDINATE = Number(-1e6, 1e6)
_SPAWN = {
    "x_pose": Argument("-2.0", "Where Gazebo has spawned the robot, in the map's frame"),
    "y_pose": Argument("-0.5", "The y of that place"),
    "yaw": Argument("0.0", "The robot's heading there"),
}
_VENDOR_PACKAGE = "turtlebot3_navigation2"
_NO_MAP = "none"

GAZEBO = {
    "model": replace(
        MODEL["model"], default="", description="Default: $TURTLEBOT3_MODEL, or burger"
    ),
    "map": replace(
        MAP["map"], description=f"Default: {_VENDOR_PACKAGE}'s. none for the lidar alone"
    ),
    "rviz": replace(RVIZ["rviz"], default="true"),
    **_SPAWN,
    **ROBOT_GOAL,
    **BAG,
    **TOPICS,
}


def gazebo_settings(arguments: Arguments) -> Settings:
    fixed = robot_side(arguments) | {"use_sim_time": True, "safety.require_scan": True}
    has_no_map = arguments["map"].lower() == _NO_MAP
    if has_no_map:
        fixed["navigation.map"] = None
    model = arguments["model"] or os.environ.get("TURTLEBOT3_MODEL") or "burger"
    settings = arguments.settings(model, fixed)
    navigation = settings.navigation
    if has_no_map:
        return with_overrides(settings, {"navigation.avoid": navigation.avoid is not False})
    spawn = navigation.odom_origin or [arguments.parse(name, _COORDINATE) for name in _SPAWN]
    place = {"navigation.map": navigation.map or _vendor_map(), "navigation.odom_origin": spawn}
    return with_overrides(settings, place)


def _vendor_map() -> str:
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if (file := Path(prefix, "share", _VENDOR_PACKAGE, "map", "map.yaml")).is_file():
            return str(file)
    raise InputError(
        f"the vendor's map is in {_VENDOR_PACKAGE}, which is not installed: install that, give "
        f"map:=FILE, or give map:={_NO_MAP} to drive by the lidar alone"
    )
