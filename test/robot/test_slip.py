import numpy as np
import pytest

from stmpc_ros.robot.lidar.mount import Mount
from stmpc_ros.robot.lidar.scan import Scan, interpret
from stmpc_ros.robot.lidar.slip import SlipWatch


def verdicts(true_places):
    """In a round room of 2 m, while the odometry goes 0.25 m for each scan."""
    watch, rng, angles = SlipWatch(), np.random.default_rng(0), np.radians(np.arange(360.0))
    found = []
    for step, x in enumerate(true_places):
        ranges = np.sqrt(4 - (x * np.sin(angles)) ** 2) - x * np.cos(angles)
        scan = Scan(0.0, angles[1], ranges + 0.003 * rng.normal(size=360), 0.12)
        found.append(watch.is_slipping(interpret(scan, Mount(), 0.105), np.array([step / 4, 0, 0])))
    return found


def test_a_scan_that_looks_the_same_once_is_no_slip_but_twice_in_a_row_is():
    assert not any(verdicts([0, 0, 0.25, 0.25, 0.5]))
    assert verdicts([0, 0.25, 0.25, 0.25]) == [False, False, False, True]


@pytest.mark.parametrize("rays", [60, 90, 120])
def test_a_corridor_that_a_coarse_lidar_sees_is_no_slip(rays):
    watch, rng = SlipWatch(), np.random.default_rng(0)
    angles = (np.arange(rays) + 0.5) * 2 * np.pi / rays
    for step in range(12):
        ranges = 0.75 / np.abs(np.sin(angles)) + 0.01 * rng.normal(size=rays)
        sight = interpret(Scan(angles[0], 2 * angles[0], ranges, 0.12), Mount(), 0.105)
        assert not watch.is_slipping(sight, np.array([0.21 * step, 0, 0]))
