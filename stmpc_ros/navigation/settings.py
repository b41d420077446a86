"""What the settings say of navigation, for both sides of the link."""

import numpy as np

from stmpc_ros.config.schema import ROBOT_MODELS, Settings
from stmpc_ros.errors import InputError


def check_settings(settings: Settings) -> None:
    if (settings.navigation.avoids or settings.waypoints) and not settings.is_robot:
        raise InputError(f"navigation and waypoints need plant.model {', '.join(ROBOT_MODELS)}")
    if len(settings.waypoints) % 3:
        raise InputError("waypoints needs three numbers for each pose: x, y and yaw")
    if not settings.navigation.avoids:
        return
    if np.isfinite([*(settings.state.lower or ()), *(settings.state.upper or ())]).any():
        raise InputError("navigation takes no state bounds: draw them on the map instead")
    if settings.terminal.mode != "plant":
        raise InputError("navigation needs terminal.mode plant: the robot parks by itself")
