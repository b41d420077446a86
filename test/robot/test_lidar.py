"""What the driver makes of the scans that real lidars give."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import robot_rig
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from benchmarks.robot.vendors import TURTLEBOTS
from stmpc_ros.protocol.messages import Status
from stmpc_ros.robot.lidar.mount import Mount
from stmpc_ros.robot.lidar.repeats import RepeatWatch
from stmpc_ros.robot.lidar.scan import Scan, interpret

RECORDING = Path(__file__).parents[3] / "shared" / "data" / "turtlebot3_scans"
BOX_AHEAD, BOX_BEHIND = [1.2, 0, 0.15], [-1.2, 0, 0.15]
WALLS = [value for x, y in ((6, 0), (-6, 0), (0, 6), (0, -6)) for value in (x, y, 3)]


def Rig(*arguments, **keys):
    """With whole scans, so that a ray's index is its angle in degrees."""
    return robot_rig.Rig(*arguments, **{"base__cut_scans": False} | keys)


def filled(reading):
    return lambda scan: replace(scan, ranges=np.full(len(scan.ranges), reading))


def edited(edit):
    """`edit` gets the ranges, with the first ray straight ahead of a TurtleBot3."""
    return lambda scan: (edit(scan.ranges), scan)[1]


def front_half(scan):
    return replace(scan, first_angle=-math.pi / 2, ranges=scan.ranges[np.arange(-90, 91)])


def front_half_clockwise(scan):
    ranges = scan.ranges[np.arange(90, -91, -1)]
    return Scan(math.pi / 2, -scan.angle_step, ranges, scan.least_range)


def blanked_behind(scan):
    scan.ranges[90:270] = math.nan
    return scan


@pytest.mark.slow
@pytest.mark.parametrize("reading", [0.0, math.nan, -1.0, 0.01])
@pytest.mark.parametrize("after", [0, 1])
def test_a_lidar_with_no_usable_ray_stops_the_robot_until_it_is_back(reading, after):
    rig = Rig((2, 0, 0), base__obstacles=BOX_AHEAD)
    if after:
        rig.run(after)
    rig.scan = filled(reading)
    assert not rig.run(8)[10 * after :].any()
    assert "no usable ray" in rig.driver.note
    rig.scan, rig.base.world.obstacles = lambda scan: scan, np.empty((0, 3))
    rig.park()


@pytest.mark.parametrize("model", TURTLEBOTS)
@pytest.mark.parametrize("after", [0, 1])
def test_a_lidar_that_repeats_an_old_scan_stops_the_robot_until_it_is_back(model, after):
    rig = Rig((2, 0, 0), model, base__obstacles=BOX_AHEAD)
    rig.run(after + 0.05)
    old, start = rig.base.scan(), rig.base.pose[0]
    rig.scan = lambda _: old
    rig.run(4)
    rig.set_goal((3, 0, 0))
    assert not rig.run(1).any()
    assert "lidar is frozen" in rig.driver.note
    assert rig.base.pose[0] - start < 0.45 and not rig.base.contacts
    rig.scan, rig.base.world.obstacles = lambda scan: scan, np.empty((0, 3))
    assert rig.run(2).any()


def test_a_simulator_without_noise_may_repeat_the_scan_of_a_corridor_or_of_a_standing_robot():
    with np.errstate(divide="ignore"):
        corridor = np.round(0.5 / np.abs(np.sin(np.radians(np.arange(360)))), 3)
    rig = Rig((2, 0, 0))
    rig.scan = edited(lambda ranges: np.copyto(ranges, np.where(corridor < 3.5, corridor, np.inf)))
    rig.park()
    assert Status.HALTED not in rig.statuses
    rig = Rig(None, robot__wait_for_goal=True, base__obstacles=WALLS)
    room = rig.base.scan()
    rig.scan = lambda _: room
    rig.run(2)
    rig.odometry = lambda pose: pose + np.array([0.22, 0, 0])
    rig.run(1)
    rig.set_goal((2, 0, 0))
    assert rig.run(0.8).any()


def sight_of(ranges, most_range=math.inf):
    return interpret(Scan(0.0, math.tau / len(ranges), ranges, 0.12, most_range), Mount(), 0.22)


@pytest.mark.parametrize("strays", [2, 4, 15])
def test_a_dead_lidar_is_not_revived_by_speckle_or_by_its_own_posts(strays):
    ranges = np.zeros(360)
    ranges[10 + 20 * np.arange(strays)], ranges[44:48] = 2.0, 0.13
    assert sight_of(ranges) is None
    ranges[100:104] = 3.0  # a box, far off in a hall
    assert sight_of(ranges)


@pytest.mark.parametrize("blank", [0.0, math.nan, 4.5])
@pytest.mark.parametrize(
    ("first", "last", "is_seen"),
    [(150, 210, False), (190, 250, False), (175, 185, True), (210, 300, True)],
)
def test_the_rear_is_blind_where_a_blank_sector_reaches_into_the_lane(blank, first, last, is_seen):
    ranges = np.full(360, 2.0)
    ranges[first:last] = blank
    assert sight_of(ranges, 3.5).covered == ({1, -1} if is_seen else {1})


def test_a_scan_of_error_codes_is_dead_but_one_of_the_greatest_range_is_open_space():
    assert sight_of(np.full(360, 65.535), 3.5) is None
    assert np.isposinf(sight_of(np.full(360, 3.5), 3.5).ranges).all()


def test_a_corner_out_of_range_is_no_blank_sector():
    ranges = np.full(360, 2.0)
    ranges[150:210], ranges[[149, 210]] = 0.0, 3.45
    assert sight_of(ranges, 3.5).covered == {1, -1}


def test_a_blank_sector_ahead_is_blind_on_a_lidar_that_writes_infinity_for_open_space():
    ranges = np.full(360, 2.0)
    ranges[np.arange(-30, 30)] = math.nan
    assert 1 in sight_of(ranges).covered
    ranges[90:100] = math.inf
    assert 1 not in sight_of(ranges).covered


@pytest.mark.parametrize("no_echo", [3.5, 4.5])
def test_the_greatest_range_is_open_space_and_no_wall_that_moves_with_the_robot(no_echo):
    rig = Rig((2, 0, 0), base__obstacles=[1, 2, 0.3], base__no_echo="inf")
    rig.scan = lambda scan: replace(
        scan, ranges=np.where(scan.ranges < 3.5, scan.ranges, no_echo), most_range=3.5
    )
    rig.park()
    assert Status.HALTED not in rig.statuses


@pytest.mark.parametrize("width", [1, 5])
def test_posts_whose_echoes_scatter_out_of_the_robots_outline_are_still_its_own(width):
    rng, rig = np.random.default_rng(0), Rig((2, 0, 0))
    posts = [centre + ray for centre in (20, 135, 225, 340) for ray in range(width)]
    rig.scan = edited(lambda ranges: ranges.put(posts, rng.normal(0.13, 0.01, len(posts))))
    rig.park()
    assert Status.HALTED not in rig.statuses


def test_speckle_that_passes_for_a_leg_does_not_hold_the_robot_for_good():
    rig, strays = Rig((2, 0, 0), "turtlebot4", base__speckle=0), [0.37, 0.315, 0.26]
    rig.run(2)
    rig.scan = edited(lambda ranges: strays and ranges.put(270, strays.pop(0)))
    rig.park()
    assert Status.HALTED in rig.statuses


@pytest.mark.parametrize(("reading", "drives"), [(math.inf, True), (-math.inf, False)])
def test_infinity_is_open_space_and_minus_infinity_all_round_is_an_obstacle(reading, drives):
    rig = Rig((2, 0, 0))
    rig.scan = filled(reading)
    assert rig.run(3).any() == drives


@pytest.mark.parametrize("no_echo", ["zero", "nan"])
def test_a_lidar_with_most_rays_missing_still_guards_the_robot(no_echo):
    keys = {"base__no_echo": no_echo, "base__dropout": 0.58}
    Rig((2, 1, 0), base__obstacles=WALLS, **keys).park()
    rig = Rig((2, 0, 0), base__obstacles=WALLS + BOX_AHEAD, **keys)
    rig.run(12)
    assert (rig.driver.note, rig.base.contacts) == ("scan shows an obstacle ahead", 0)


@pytest.mark.skipif(not RECORDING.is_dir(), reason="the public recording is absent")
def test_no_scan_of_a_real_turtlebot3_counts_as_dead_or_as_blind_ahead():
    with AnyReader([RECORDING], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
        rows = (row for row in reader.messages() if row[0].topic == "/scan")
        scans = [reader.deserialize(data, topic.msgtype) for topic, _, data in rows]
    assert len(scans) > 500
    watch = RepeatWatch(1.0)
    for index, scan in enumerate(scans):
        given = Scan(scan.angle_min, scan.angle_increment, scan.ranges.astype(float))
        sight = interpret(given, Mount(), 0.105)
        assert 1 in sight.covered
        assert not watch.is_outdated(0.2 * index, sight, np.array([index, 0.0, 0.0]))


@pytest.mark.slow
@pytest.mark.parametrize("narrowed", [front_half, front_half_clockwise, blanked_behind])
def test_a_robot_that_sees_only_ahead_turns_round_instead_of_reversing(narrowed):
    for goal in ((-1.5, 0, 0), (-0.2, 0.05, 0)):
        rig = Rig(goal)
        rig.scan = narrowed
        rig.park()
        assert np.array(rig.commands)[:, 0].min() >= 0
    rig = Rig((-2, 0, 0), base__obstacles=BOX_BEHIND)
    rig.scan = narrowed
    rig.run(20)
    assert (rig.driver.note, rig.base.contacts) == ("scan shows an obstacle ahead", 0)


def test_a_lidar_that_faces_away_holds_the_robot_and_is_named():
    rig = Rig((2, 0, 0), safety__scan_yaw=math.pi)
    rig.scan = front_half
    assert not rig.run(3).any()
    assert "does not cover the way ahead" in rig.driver.note


@pytest.mark.slow
@pytest.mark.parametrize("model", TURTLEBOTS)
@pytest.mark.parametrize("reading", [0.13, -math.inf])
def test_echoes_of_its_own_posts_are_ignored_but_a_box_is_not(model, reading):
    posts = [centre + ray for centre in (0, 30, 150, 210) for ray in range(-4, 5)]
    for obstacles in ([], BOX_AHEAD):
        rig = Rig((2, 0, 0), model, base__obstacles=obstacles)
        rig.scan = edited(lambda ranges: ranges.put(posts, reading))
        rig.run(18)
        assert rig.driver.status == (Status.HALTED if obstacles else Status.ARRIVED)
        assert rig.base.pose[0] > 0.5 and not rig.base.contacts


def test_something_wide_against_the_robots_side_is_no_post():
    rig = Rig((2, 0, 0), "turtlebot3_waffle")
    rig.scan = edited(lambda ranges: ranges.put(range(-25, 25), 0.2))
    assert not rig.run(3).any()


@pytest.mark.parametrize("share", [0.2, 0.5])
@pytest.mark.parametrize(("spread", "width"), [(1, 1), (20, 1), (20, 2)])
def test_stray_rays_never_halt_the_robot(share, spread, width):
    rng, rig = np.random.default_rng(1), Rig((2.5, 0, 0))

    def speckle(ranges):
        if rng.random() < share:
            ranges[rng.integers(spread) + np.arange(width)] = 0.25

    rig.scan = edited(speckle)
    rig.park()
    assert Status.HALTED not in rig.statuses


@pytest.mark.parametrize("model", TURTLEBOTS)
@pytest.mark.parametrize("side", [0.0, 0.08])
def test_a_leg_one_or_two_rays_wide_stops_the_robot_through_speckle(model, side):
    rig = Rig((2.5, 0, 0), model, base__obstacles=[1.5, side, 0.005], base__speckle=1)
    rig.run(15)
    assert (rig.driver.note, rig.base.contacts) == ("scan shows an obstacle ahead", 0)


def test_one_ray_that_stays_stops_the_robot():
    rig = Rig((2.5, 0, 0), base__speckle=0)
    rig.scan = edited(lambda ranges: ranges.put(0, 0.25))
    assert not rig.run(5)[30:].any()


@pytest.mark.parametrize("model", TURTLEBOTS)
def test_a_late_base_with_weak_brakes_and_no_stop_distance_touches_nothing(model):
    slow = {"base__delay": 0.3, "base__acceleration": 0.5, "base__speed_gain": 1.05}
    blind = {"base__no_echo": "zero", "base__blind_zone": 0.165, "safety__stop_distance": 0}
    rig = Rig((2.5, 0, 0), model, base__obstacles=[*WALLS, 1.5, 0, 0.02], **slow, **blind)
    rig.run(20)
    assert (rig.driver.note, rig.base.contacts) == ("scan shows an obstacle ahead", 0)


def test_what_entered_the_blind_zone_holds_the_robot_until_it_is_told_to_resume():
    rig = Rig(None, robot__wait_for_goal=True, base__obstacles=[0.3, 0, 0.02], base__speckle=0)
    rig.scan = edited(lambda ranges: np.putmask(ranges, ranges < 0.165, 0.0))
    rig.run(1)
    rig.base.command(rig.now, 0.05, 0.0)  # by hand
    rig.run(3.5)
    rig.base.command(rig.now, 0.0, 0.0)
    rig.run(1)
    assert not (rig.scan(rig.base.scan()).ranges[:3] > 0).any()
    rig.set_goal((2, 0, 0))
    assert not rig.run(3).any()
    rig.base.world.obstacles = np.empty((0, 3))
    rig.driver.resume(rig.now)
    rig.park()
