import math
import re
from pathlib import Path

import numpy as np
import pytest
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from stmpc_ros.analysis.calibration.calibrate import calibrate
from stmpc_ros.cli import main
from stmpc_ros.config.settings import load_settings
from stmpc_ros.errors import InputError

SHARED_BAG = Path(__file__).resolve().parents[3] / "shared" / "data" / "turtlebot3_run"
HANDLED_BAG = SHARED_BAG.with_name("turtlebot3_scans")
STORE = get_typestore(Stores.ROS2_JAZZY)
START = 1_800_000_000
TOUR = [(0.2, 0), (0, 1.2), (0.1, 0.9), (0, 0), (0.2, 1), (-0.1, 0), (0.15, -0.6), (0, 0)]


def make(name, *fields):
    return STORE.types[name.replace("/", "/msg/")](*fields)


def header(time):
    stamp = make("builtin_interfaces/Time", int(time), int(time % 1 * 1e9))
    return make("std_msgs/Header", stamp, "odom")


def twist(speed, turn):
    vectors = (make("geometry_msgs/Vector3", *v) for v in [(speed, 0, 0), (0, 0, turn)])
    return make("geometry_msgs/Twist", *vectors)


def odometry(time, x, y, yaw, norm=1.0):
    turn = make(
        "geometry_msgs/Quaternion", 0, 0, norm * math.sin(yaw / 2), norm * math.cos(yaw / 2)
    )
    pose = make("geometry_msgs/Pose", make("geometry_msgs/Point", x, y, 0), turn)
    return make(
        "nav_msgs/Odometry",
        header(time),
        "base_link",
        make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
        make("geometry_msgs/TwistWithCovariance", twist(9, 9), np.zeros(36)),  # useless on purpose
    )


def clip(value, limit):
    return max(-limit, min(value, limit))


def drive(
    tour=TOUR,
    gains=(0.85, 1.1),
    lag=0.25,
    drift=0.0,
    timeout=math.inf,
    period=100,
    hand=lambda time: (0, 0),
    acceleration=(math.inf, math.inf),
):
    """Commands, and poses at 20 Hz, by Euler steps of 1 ms. Each command lasts 2 s."""
    x, y, yaw, speed, turn = 26.0, 14.0, 0.0, 0.0, 0.0
    commands, poses = [], []
    for tick in range(2000 * len(tour)):
        time, command = tick / 1000, tour[tick // 2000]
        if tick % period == 0:
            commands.append((time, *command))
        if tick % 50 == 7:
            poses.append((time, x, y, yaw))
        if time - commands[-1][0] >= timeout:
            command = (0, 0)
        speed += clip((gains[0] * command[0] - speed) / lag, acceleration[0]) / 1000
        turn += clip((gains[1] * command[1] - turn) / lag, acceleration[1]) / 1000
        push, spin = hand(time)
        x += ((speed + push) * math.cos(yaw) - drift * math.sin(yaw)) / 1000
        y += ((speed + push) * math.sin(yaw) + drift * math.cos(yaw)) / 1000
        yaw += (turn + spin) / 1000
    return commands, poses


def record(path, commands, poses, stamp=lambda time: START + time, stamped=False, namespace=""):
    rows = [(pose[0], "odom", odometry(stamp(pose[0]), *pose[1:])) for pose in poses]
    for time, *command in commands:
        message = twist(*command)
        if stamped:
            message = make("geometry_msgs/TwistStamped", header(stamp(time)), message)
        rows.append((time, "cmd_vel", message))
    plugin = StoragePlugin.MCAP if stamped else StoragePlugin.SQLITE3
    with Writer(path / "bag", version=9, storage_plugin=plugin) as bag:
        other = bag.add_connection("/x", "odd/msg/X", msgdef="bool x", rihs01="RIHS01_" + "0" * 64)
        bag.write(other, START * 10**9, b"?")
        topics = {}
        for time, name, message in sorted(rows, key=lambda row: row[0]):
            kind = message.__msgtype__
            if name not in topics:
                topics[name] = bag.add_connection(f"{namespace}/{name}", kind, typestore=STORE)
            data = STORE.serialize_cdr(message, kind)
            bag.write(topics[name], START * 10**9 + round(time * 1e9), data)
    return path / "bag"


def record_topics(path, topics, received=lambda time: time):
    """Each topic's name with its commands or poses; the recorder's clock is not the robot's."""
    with Writer(path / "bag", version=9) as bag:
        for name, rows in topics.items():
            messages = [
                twist(*r[1:]) if len(r) == 3 else odometry(100 + r[0], *r[1:]) for r in rows
            ]
            kind = messages[0].__msgtype__
            topic = bag.add_connection(name, kind, typestore=STORE)
            for row, message in zip(rows, messages, strict=True):
                time_ns = START * 10**9 + round(received(row[0]) * 1e9)
                bag.write(topic, time_ns, STORE.serialize_cdr(message, kind))
    return path / "bag"


def assert_finds_the_robot(fit):
    assert (fit.speed_gain, fit.turn_gain, fit.lag) == pytest.approx((0.85, 1.1, 0.25), abs=0.004)
    assert fit.disturbance_bound < 0.002


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"stamped": True, "namespace": "/fleet/tb1"},
        {"stamp": lambda time: START - 3 * 86400 + time, "stamped": True},
        {"stamp": lambda time: 0},
        {"stamp": lambda time: START + time - 86400 * (time > 5)},
    ],
    ids=["twist", "stamped", "off by days", "no stamps", "clock steps back"],
)
def test_known_gains_and_lag_are_found(tmp_path, options):
    assert_finds_the_robot(calibrate(record(tmp_path, *drive(), **options)))


def test_nan_a_zero_quaternion_a_gap_and_a_jump_do_not_spoil_the_fit(tmp_path):
    commands, poses = drive()
    commands[25] = (2.5, math.nan, 0)
    poses[30] = (poses[30][0], math.nan, 0, 0)
    poses[60] = (*poses[60], 0.0)
    poses[200:] = [(time, x + 5, y, yaw) for time, x, y, yaw in poses[200:]]
    del poses[90:115]
    assert_finds_the_robot(calibrate(record(tmp_path, commands, poses)))


@pytest.mark.parametrize("timeout", [0.5, 0.8, math.inf])
def test_rare_commands_are_held_or_dropped_as_the_base_did(tmp_path, timeout):
    assert_finds_the_robot(calibrate(record(tmp_path, *drive(timeout=timeout, period=1000))))


def test_the_bound_is_the_drift_that_the_model_cannot_explain(tmp_path):
    fit = calibrate(record(tmp_path, *drive(drift=0.03)))
    assert fit.disturbance_bound == pytest.approx(0.03, abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("motion", "message"),
    [
        (drive([(0, 0)] * 2), "too little motion"),
        (drive([(0.2, 0)] * 3), "too little motion"),
        (drive(gains=(0, 0)), "too little motion"),
        ((drive()[0], drive()[1][:1]), "too little motion"),
        ((drive()[0][-1:], drive()[1][:9]), "too little motion"),
        (drive(gains=(-1, 1)), "does not follow the commands: robot.speed_gain"),
        (([], drive()[1]), "no cmd_vel"),
        ((drive()[0], []), "no odom"),
        (([(0, math.nan, 0)], drive()[1]), "no finite message"),
    ],
)
def test_a_bag_that_cannot_calibrate_is_refused(tmp_path, motion, message):
    with pytest.raises(InputError, match=message):
        calibrate(record(tmp_path, *motion))


@pytest.mark.slow
@pytest.mark.parametrize(
    "received",
    [
        lambda time: 2 * time,
        lambda time: time / 0.97,
        lambda time: time / 5,
        lambda time: 20 * time,
        lambda time: time + 2 * max(time - 7, 0),
        lambda time: 2 * time + 30 * (time > 5.02),
    ],
    ids=["half speed", "nearly real time", "fast", "very slow", "slowing", "paused"],
)
def test_a_simulator_is_timed_by_its_stamps(tmp_path, received):
    commands, poses = drive()
    bag = record_topics(tmp_path, {"/cmd_vel": commands, "/odom": poses}, received)
    assert_finds_the_robot(calibrate(bag))


def test_a_link_that_delivers_the_odometry_unevenly_does_not_bend_the_clock(tmp_path):
    commands, poses = drive()
    dice = np.random.default_rng(1)
    delays = {pose[0]: dice.exponential(0.01) + 0.15 * (dice.random() < 0.05) for pose in poses}
    topics = {"/cmd_vel": commands, "/odom": poses}
    fit = calibrate(record_topics(tmp_path, topics, lambda time: time + delays.get(time, 0)))
    assert (fit.speed_gain, fit.turn_gain, fit.lag) == pytest.approx((0.85, 1.1, 0.25), abs=0.015)
    assert fit.notes == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spike", "named"),
    [
        ((0.1, 94.5), "94.5 rad/s"),
        ((0, -9), "9 rad/s"),
        ((3, 0), "3 m/s"),
        ((1e300, 0), "1e+300 m/s"),
    ],
)
def test_absurd_commands_are_ignored_and_named(tmp_path, spike, named):
    commands, poses = drive()
    for index in (25, 47, 110):
        commands[index] = (commands[index][0], *spike)
    fit = calibrate(record(tmp_path, commands, poses))
    assert_finds_the_robot(fit)
    assert f"ignored 3 of 160 commands, of up to {named}" in fit.parameter_file()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "hand"),
    [(14.5, (0, 2.5)), (14.5, (0.3, 0)), (8.2, (0, -1.5)), (16.2, (-0.17, 0))],
    ids=["turned", "pushed", "twisted on its way", "held back"],
)
def test_a_stretch_of_handling_is_left_out_and_named(tmp_path, start, hand):
    motion = drive(TOUR * 2, hand=lambda time: hand if start < time < start + 1.5 else (0, 0))
    fit = calibrate(record(tmp_path, *motion))
    assert_finds_the_robot(fit)
    (note,) = fit.notes
    first, last = map(float, re.search(r"left out: (\S+) to (\S+) s$", note).groups())
    assert start - 1.1 < first < start < start + 1.5 < last < start + 2.6


def test_odometry_that_arrives_in_bursts_is_timed_by_the_last_of_each(tmp_path):
    commands, poses = drive()
    late = {pose[0]: poses[i // 20 * 20 + 19][0] + i * 1e-6 for i, pose in enumerate(poses)}
    topics = {"/cmd_vel": commands, "/odom": poses}
    assert_finds_the_robot(calibrate(record_topics(tmp_path, topics, lambda t: late.get(t, t))))


def test_zero_stamps_among_good_ones_do_not_hide_a_slow_simulator(tmp_path):
    commands, poses = ([(2 * time, *rest) for time, *rest in rows] for rows in drive())
    bag = record(tmp_path, commands, poses, stamp=lambda time: (time > 20) * (100 + time / 2))
    assert_finds_the_robot(calibrate(bag))


def test_a_fit_on_the_recorders_clock_says_so(tmp_path):
    (note,) = calibrate(record(tmp_path, *drive(), stamp=lambda time: 0)).notes
    assert "only if the robot ran in real time" in note


def test_single_wild_poses_are_ignored(tmp_path):
    commands, poses = drive()
    for index in range(10, 310, 30):
        time, x, y, yaw = poses[index]
        poses[index] = (time, x + 0.3, y, yaw) if index % 20 else (time, x, y, yaw + 3)
    fit = calibrate(record(tmp_path, commands, poses))
    assert_finds_the_robot(fit)
    assert fit.notes == ("ignored 10 unusable messages on /odom",)


def test_a_base_at_its_top_speed_is_not_given_a_low_gain(tmp_path):
    commands, poses = drive()
    commands = [(time, 0.5 if speed == 0.2 else speed, turn) for time, speed, turn in commands]
    with pytest.raises(InputError, match=r"stayed at about 0\.17 m/s"):
        calibrate(record(tmp_path, commands, poses))


def test_commands_beyond_the_models_rating_are_named(tmp_path):
    fit = calibrate(record(tmp_path, *drive([(0.3, 0), (0, 1), (0, 0)] * 2)))
    assert "0.3 m/s exceed the 0.208 of a turtlebot3_burger" in fit.parameter_file()
    assert "exceed" not in fit.parameter_file("turtlebot4")


def test_the_topics_of_two_robots_are_not_paired(tmp_path):
    commands, poses = drive()
    topics = {"/a/cmd_vel": commands, "/a/ekf": poses, "/b/keys": commands, "/b/odom": poses}
    with pytest.raises(InputError, match="/a/ekf, /b/odom; choose one with --odom"):
        calibrate(record_topics(tmp_path, topics))


def test_a_sluggish_base_is_not_taken_for_handling(tmp_path):
    tour = [(0.22, 0), (-0.22, 2.5), (0.2, -2.5), (0, 0)] * 2
    commands, poses = drive(tour, acceleration=(0.5, 6.0))
    fit = calibrate(record(tmp_path, [(time - 0.3, *rest) for time, *rest in commands], poses))
    assert fit.notes == ()
    assert (fit.speed_gain, fit.turn_gain) == pytest.approx((0.85, 1.1), rel=0.1)


@pytest.mark.parametrize("delay", [0.1, 0.7])
def test_a_delay_counts_as_lag_and_leaves_the_gains_alone(tmp_path, delay):
    commands, poses = drive()
    fit = calibrate(record(tmp_path, [(time - delay, *rest) for time, *rest in commands], poses))
    found = (fit.speed_gain, fit.turn_gain, fit.lag)
    assert found == pytest.approx((0.85, 1.1, 0.25 + delay), abs=0.004)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_odometry_of_another_drive_is_refused(tmp_path, seed):
    other = np.random.default_rng(seed).permutation(TOUR * 2).tolist()
    with pytest.raises(InputError, match="does not follow the commands"):
        calibrate(record(tmp_path, drive(TOUR * 2)[0], drive(other)[1]))


@pytest.mark.parametrize(
    ("keeps", "named"),
    [
        (lambda time: time % 4.8 < 0.8, r"/odom has 3 gaps of up to 4\.\d s, at 0.8, 5.., 10.4 s"),
        (lambda time: time % 1 < 0.05, r"/odom has 15 gaps of up to 1\.0 s"),
    ],
    ids=["bursts", "slow"],
)
def test_gaps_that_hide_the_motion_are_named_as_the_cause(tmp_path, keeps, named):
    commands, poses = drive()
    with pytest.raises(InputError, match=named) as refusal:
        calibrate(record(tmp_path, commands, [pose for pose in poses if keeps(pose[0])]))
    assert "too little motion" not in str(refusal.value)


def test_a_gap_that_leaves_enough_is_named_too(tmp_path):
    commands, poses = drive(TOUR * 2)
    fit = calibrate(record(tmp_path, commands, poses[:100] + poses[179:]))
    assert_finds_the_robot(fit)
    assert "/odom has 1 gap of up to 4.0 s" in fit.parameter_file()


def test_topics_are_found_by_their_types(tmp_path):
    commands, poses = drive()
    fit = calibrate(record_topics(tmp_path, {"/mux/keys": commands, "/odometry/filtered": poses}))
    assert_finds_the_robot(fit)


def test_flags_choose_among_several_topics(tmp_path, capsys):
    (commands, poses), slow = drive(), drive(gains=(0.5, 0.5))[1]
    topics = {
        "/a/cmd_vel": commands[::2],
        "/a/ekf/pose": poses,
        "/b/keys": commands,
        "/b/raw": slow,
    }
    bag = str(record_topics(tmp_path, topics))
    for flags, status, text in [
        ([], 2, "/a/ekf/pose, /b/raw; choose one with --odom"),
        (["--odom", "odom"], 2, "has Odometry only on /a/ekf/pose, /b/raw"),
        (["--odom", "a/ekf/pose"], 0, "Fitted to /a/cmd_vel and /a/ekf/pose"),
        (["--odom", "/b/raw"], 0, "Fitted to /b/keys and /b/raw"),
        (["--cmd-vel", "/b/keys"], 0, "speed_gain: 0.5"),
    ]:
        assert main(["calibrate", bag, *flags]) == status
        assert text in "".join(capsys.readouterr())


def test_the_usual_names_are_preferred_and_the_others_named(tmp_path):
    (commands, poses), slow = drive(), drive(gains=(0.5, 0.5))[1]
    topics = {"/cmd_vel_nav": commands, "/cmd_vel": commands[::2], "/ekf": slow, "/odom": poses}
    fit = calibrate(record_topics(tmp_path, topics))
    assert_finds_the_robot(fit)
    assert fit.notes == (
        "--cmd-vel can choose /cmd_vel_nav instead",
        "--odom can choose /ekf instead",
    )


def test_the_printed_file_loads_as_a_scenario(tmp_path):
    fit = calibrate(record(tmp_path, *drive(drift=0.03)))
    (tmp_path / "robot.yaml").write_text(fit.parameter_file("turtlebot4"))
    settings = load_settings(tmp_path / "robot.yaml")
    assert settings.plant.model == "turtlebot4"
    robot = settings.robot
    found = (robot.speed_gain, robot.turn_gain, robot.lag, settings.disturbance.bound)
    assert found == pytest.approx((0.85, 1.1, 0.25, 0.03), abs=0.004)
    with pytest.raises(InputError, match="turtlebot3_burger"):
        fit.parameter_file("pendulum")


@pytest.mark.slow
@pytest.mark.skipif(not SHARED_BAG.exists(), reason="the public TurtleBot3 bag is not here")
def test_a_real_turtlebot3_has_the_independently_measured_gains():
    fit = calibrate(SHARED_BAG)
    assert (fit.speed_gain, fit.turn_gain) == pytest.approx((0.92, 0.89), abs=0.01)
    assert 0.13 < fit.lag < 0.17  # measured: 0.16 s for the speed, 0.14 s for the turn rate
    assert fit.disturbance_bound < 0.6 * fit.ideal_bound
    assert fit.notes == ()


@pytest.mark.skipif(not HANDLED_BAG.exists(), reason="the public TurtleBot3 bag is not here")
def test_a_real_turtlebot3_that_was_handled_is_refused():
    """Its one turn slows to half under a steady command, and from 43 s on it spins uncommanded."""
    with pytest.raises(InputError, match=r"explains only .* of the turning.*left out.* 42\.\d to"):
        calibrate(HANDLED_BAG)
