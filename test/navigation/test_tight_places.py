"""Places where a robot could drive, and a small error in its pose or its map must not stop it."""

import numpy as np
import pytest
from navigation_rig import BURGER, TURTLEBOT4, WAFFLE, Trip, drawn

from benchmarks.robot.vendors import TURTLEBOTS
from stmpc_ros.navigation.maps.grid import UNKNOWN, GridMap
from stmpc_ros.protocol.messages import Status
from stmpc_ros.protocol.reasons import Failure, read_reason

HALL = drawn(4, 3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_turtlebot4_passes_a_corridor_of_half_a_metre_with_a_localiser_that_is_off(
    tmp_path, seed
):
    grid = drawn(4.5, 2, (1.2, 3.2, 0, 0.75), (1.2, 3.2, 1.25, 2))
    keys = {"base__localiser_jump": [0, 0.04 * (seed % 2), 0], "seed": seed}
    Trip(tmp_path, grid, [0.5, 0.6, 0], [3.9, 1.3, 0], TURTLEBOT4, **keys).park(within=0.05)


@pytest.mark.parametrize("model", [BURGER, WAFFLE, TURTLEBOT4])
def test_a_goal_that_leaves_eight_centimetres_to_a_wall_is_reached(tmp_path, model):
    goal = [3.0, TURTLEBOTS[model].radius + 0.08, 1.0]
    Trip(tmp_path, HALL, [0.8, 1.5, 0], goal, model, seed=len(model)).park(within=0.05)


def test_a_robot_drives_off_one_unknown_cell(tmp_path):
    cells = HALL.cells.copy()
    cells[32, 22] = UNKNOWN
    grid = GridMap(cells, HALL.resolution, HALL.origin)
    Trip(tmp_path, grid, [1.025, 1.525, 0], [3, 1, 0], world=HALL).park(within=0.05)


@pytest.mark.parametrize("model", [BURGER, TURTLEBOT4])
def test_a_robot_drives_off_the_place_of_a_mapped_stool(tmp_path, model):
    stool = drawn(4, 3, (0.85, 1.15, 1.35, 1.65))
    Trip(tmp_path, stool, [1, 1.5, 0], [3, 1, 0], model, HALL).park(within=0.05)


def test_a_robot_deep_within_a_mapped_obstacle_stays(tmp_path):
    stairs = drawn(4, 3, (0.2, 2, 0.5, 2.5))
    trip = Trip(tmp_path, stairs, [1.1, 1.5, 0], [3, 1, 0], world=HALL, navigation__patience=3)
    trip.wait(8)
    assert read_reason(trip.driver.note).failure in (Failure.START_OCCUPIED, Failure.NO_POSE)
    assert not np.ptp(trip.path, axis=0).any()


@pytest.mark.slow
def test_a_way_round_beyond_the_edge_of_a_growing_map_is_explored(tmp_path):
    world = drawn(4, 4, (2, 2.1, 0, 3))
    trip = Trip(tmp_path, None, [1, 1, 0], [3, 1, 0], TURTLEBOT4, world)
    trip.navigator.set_map(GridMap(world.cells[:45], world.resolution, world.origin))
    trip.park(within=0.05)
    assert trip.driver.status == Status.ARRIVED and trip.path[:, 1].max() > 3
