"""The gap that a robot must keep along its braking path. The planner and the gate both use it."""

import numpy as np

from stmpc_ros.arrays import Array

STOPPING_GAP = 0.015  # m from the robot's edge: a lidar's noise, and the room between its rays

# The heading is in doubt by this many rad, and this share of each turn, which a base may fall short
# of or exceed. The margin widens by that for each metre.
_HEADING_DOUBT, _TURN_DOUBT, _MOST_DOUBT = 0.04, 0.25, 0.35


def widening(ways: Array, turns: Array) -> Array:
    """What the gap must grow by, after driving and turning this far in all."""
    return np.asarray(ways * np.minimum(_HEADING_DOUBT + _TURN_DOUBT * turns, _MOST_DOUBT))
