"""A vehicle's way to a goal that the horizon cannot reach: straight legs."""

import math
from dataclasses import dataclass

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.targets import Target
from stmpc_ros.models.pose_frame import PoseFrame


@dataclass(frozen=True)
class Legs:
    reach: float
    advice = "lower robot.reach, or raise ocp.horizon"

    def target(self, state: Array, goal: Array) -> Target:
        x, y, _ = error = PoseFrame().error(state, goal)
        if (distance := math.hypot(x, y)) <= self.reach:
            return Target(goal, is_goal=True)
        end = np.append(error[:2] * (1 - self.reach / distance), math.atan2(-y, -x))
        return Target(PoseFrame().state(end, goal), is_goal=False)
