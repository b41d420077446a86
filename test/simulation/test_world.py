"""The emulated world against brute force over every cell and disc, and what counts as contact."""

import numpy as np
import pytest
from PIL import Image

from stmpc_ros.config.settings import load_settings
from stmpc_ros.errors import InputError
from stmpc_ros.simulation.robot.base import EmulatedBase
from stmpc_ros.simulation.robot.localiser import EmulatedLocaliser
from stmpc_ros.simulation.robot.world import World

BURGER = "turtlebot3_burger"


def squares_hit(corners, side, point, angles):
    """The slab method."""
    rays = np.column_stack([np.cos(angles), np.sin(angles)])[:, None]
    one, other = (corners - point) / rays, (corners + side - point) / rays
    enter, leave = np.minimum(one, other).max(axis=2), np.maximum(one, other).min(axis=2)
    return np.where((enter <= leave) & (enter > 0), enter, np.inf).min(axis=1)


def discs_hit(discs, point, angles):
    dx, dy = (discs[:, :2] - point).T
    off = np.arctan2(dy, dx) - angles[:, None]
    along, aside = np.hypot(dx, dy) * np.cos(off), np.hypot(dx, dy) * np.sin(off)
    hits = along - np.sqrt(np.abs(discs[:, 2] ** 2 - aside**2))
    return np.where((np.abs(aside) <= discs[:, 2]) & (along > 0), hits, np.inf).min(axis=1)


def test_ranges_and_clearance_equal_brute_force(tmp_path):
    rng = np.random.default_rng(1)
    greys = rng.choice(np.array([0, 205, 254], np.uint8), (60, 80), p=[0.03, 0.3, 0.67])
    greys[10:14, 20:70] = greys[:, 0] = 0
    Image.fromarray(greys[::-1]).save(tmp_path / "m.png")
    (tmp_path / "m.yaml").write_text(
        "{image: m.png, resolution: 0.1, origin: [-3.03, 1.01, 0], negate: 0,"
        " free_thresh: 0.196, occupied_thresh: 0.65}"
    )
    corners = np.argwhere(greys == 0)[:, ::-1] * 0.1 + (-3.03, 1.01)
    high, low = rng.uniform((-4, 0, 0), (6, 8, 0.15), (2, 40, 3))
    keys = {"world": str(tmp_path / "m.yaml"), "obstacles": high, "low_obstacles": low}
    world, discs, seen = World(load_settings(BURGER, {"base": keys})), np.vstack([high, low]), 0
    for point in rng.uniform((-5, -1), (7, 9), (150, 2)):
        walls = np.hypot(*(np.clip(point, corners, corners + 0.1) - point).T).min()
        gap = min(walls, (np.hypot(*(discs[:, :2] - point).T) - discs[:, 2]).min())
        if gap <= 0:
            assert world.clearance(*point) < 0
            continue
        assert world.clearance(*point) == pytest.approx(gap)
        angles = rng.uniform(-9, 9, 60)
        ranges = np.minimum(
            squares_hit(corners, 0.1, point, angles), discs_hit(high, point, angles)
        )
        ranges[ranges > 3.5] = np.inf
        assert world.ranges(*point, angles, 3.5) == pytest.approx(ranges)
        seen += np.isfinite(ranges).sum()
    assert seen > 2000


def drive(scenario, start, speed, seconds, **keys):
    settings = load_settings(scenario, {"base": keys} if keys else {})
    base = EmulatedBase(settings, np.array(start, float), 100.0, np.random.default_rng(0))
    base.command(100.0, speed, 0.0)
    base.advance(100.0 + seconds)
    return base


def test_a_wall_stops_the_base_and_counts_once():
    base = drive("room", [0.8, 0.8, np.pi], 0.2, 8)
    assert (base.contacts, base.least_clearance) == (1, 0.0)
    assert base.pose[0] == pytest.approx(base._radius, abs=0.006)


def test_the_lidar_sees_as_far_as_its_range():
    def ahead(reach):
        keys = {"lidar_range": reach, "dropout": 0, "cut_scans": False, "scan_offset": [0, 0]}
        return drive("room", [0.8, 2.7, 0], 0, 0, **keys).scan().ranges[0]

    assert (ahead(4), ahead(5)) == (np.inf, pytest.approx(4.15, abs=0.02))


def test_a_person_waits_walks_and_stays():
    world = World(load_settings(BURGER, {"base.moving_obstacles": [1, 0, 0.2, 3, 0, 5, 9]}))
    for world.time, gap in [(0, 0.8), (5, 0.8), (6, 1.3), (9, 2.8), (99, 2.8)]:
        assert world.clearance(0, 0) == pytest.approx(gap)
        assert world.ranges(0, 0, np.zeros(1), 3.5) == pytest.approx([gap])


def test_only_a_driving_base_answers_for_a_contact_with_a_person():
    standing = drive(BURGER, [0, 0, 0], 0.0, 8, moving_obstacles=[0, -2, 0.2, 0, 2, 1, 5])
    assert standing.contacts == 0 and standing.least_clearance > 1
    driving = drive(BURGER, [0, 0, 0], 0.1, 8, moving_obstacles=[0.25, -2, 0.2, 0.25, 2, 1, 5])
    assert (driving.contacts, driving.least_clearance) == (1, 0.0)


@pytest.mark.parametrize(("speed", "contacts"), [(-0.1, 0), (0.1, 1)])
def test_a_base_that_was_walked_into_may_back_off_but_not_press_on(speed, contacts):
    base = drive(BURGER, [0, 0, 0], 0.0, 3, moving_obstacles=[2, 0, 0.2, 0.25, 0, 0, 2])
    base.command(103.0, speed, 0.0)
    base.advance(106.0)
    assert base.contacts == contacts


@pytest.mark.parametrize("disc", [[1, 2, 3], [0, 0, -1, 0, 0, 0, 1], [0, 0, 1, 0, 0, 2, 1]])
def test_a_bad_moving_disc_is_refused(disc):
    with pytest.raises(InputError, match="moving_obstacles"):
        World(load_settings(BURGER, {"base.moving_obstacles": disc}))


def estimates(seconds, speed, **keys):
    """The time and the error of each, on a straight way."""
    settings = load_settings(BURGER, {f"base.{key}": value for key, value in keys.items()})
    localiser = EmulatedLocaliser(settings.base, 0.0, np.random.default_rng(0))
    poses = [(time, np.array([speed * time, 0, 0])) for time in np.arange(0, seconds, 0.25)]
    found = [(time, pose, localiser.update(time, pose)) for time, pose in poses]
    return np.array([[time, *(seen - pose)] for time, pose, seen in found if seen is not None])


def test_the_localiser_corrects_by_5_cm_every_quarter_to_half_metre():
    rows = estimates(1000, 0.2)
    ways = 0.2 * np.diff(rows[:, 0])
    assert ways.min() > 0.249 and ways.max() < 0.551
    for errors in (rows[:, 1:3], np.diff(rows[:, 1:3], axis=0)):
        assert np.sqrt((errors**2).sum(axis=1).mean()) == pytest.approx(0.05, rel=0.15)


def test_the_localiser_jumps_on_time_or_is_silent():
    rows = estimates(9, 0, localiser_error=0, localiser_jump=[0.3, 0, 0], localiser_jump_time=4)
    assert rows == pytest.approx(np.array([[0, 0, 0, 0], [4, 0.3, 0, 0]]))
    assert not len(estimates(9, 0.2, localiser=False))
