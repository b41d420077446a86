"""People who cross a robot's way or stand in a door. The emulated world judges contact."""

import pytest
from navigation_rig import TURTLEBOT4, Trip, drawn

TWO_DOORS = drawn(4, 5, (2, 2.1, 0, 0.6), (2, 2.1, 1.4, 3.9), (2, 2.1, 4.7, 5))
LOWER_DOOR, UPPER_DOOR = [2.05, 1.0, 0.42], [2.05, 4.3, 0.42]  # discs that close them


@pytest.mark.slow
def test_a_door_that_has_come_free_out_of_sight_is_looked_at_again(tmp_path):
    keys = {"base__obstacles": LOWER_DOOR + UPPER_DOOR, "base__lidar_range": 1.5}
    trip = Trip(tmp_path, TWO_DOORS, [0.5, 1, 0], [3.5, 1, 0], TURTLEBOT4, **keys)
    trip.until(lambda: trip.base.pose[1] > 2.6)
    trip.until(lambda: trip.base.pose[1] < 2.3)
    trip.base.world.obstacles = [LOWER_DOOR]
    trip.park()
