import math
from pathlib import Path

import numpy as np
import pytest
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from stmpc_ros.config.settings import load_settings
from stmpc_ros.errors import InputError
from stmpc_ros.recording.calibration import calibrate

SHARED_BAG = Path(__file__).resolve().parents[2] / "shared" / "data" / "turtlebot3_run"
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


def drive(tour=TOUR, gains=(0.85, 1.1), lag=0.25, drift=0.0, timeout=math.inf, period=100):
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
        speed += (gains[0] * command[0] - speed) / lag / 1000
        turn += (gains[1] * command[1] - turn) / lag / 1000
        x += (speed * math.cos(yaw) - drift * math.sin(yaw)) / 1000
        y += (speed * math.sin(yaw) + drift * math.cos(yaw)) / 1000
        yaw += turn / 1000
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


def assert_finds_the_robot(fit):
    assert (fit.speed_gain, fit.turn_gain, fit.lag) == pytest.approx((0.85, 1.1, 0.25), abs=0.004)
    assert fit.disturbance_bound < 0.002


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


@pytest.mark.parametrize("timeout", [0.5, math.inf])
def test_rare_commands_are_held_or_dropped_as_the_base_did(tmp_path, timeout):
    assert_finds_the_robot(calibrate(record(tmp_path, *drive(timeout=timeout, period=1000))))


def test_the_bound_is_the_drift_that_the_model_cannot_explain(tmp_path):
    fit = calibrate(record(tmp_path, *drive(drift=0.03)))
    assert fit.disturbance_bound == pytest.approx(0.03, abs=0.002)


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


@pytest.mark.skipif(not SHARED_BAG.exists(), reason="the public TurtleBot3 bag is not here")
def test_a_real_turtlebot3_has_the_independently_measured_gains():
    fit = calibrate(SHARED_BAG)
    assert (fit.speed_gain, fit.turn_gain) == pytest.approx((0.92, 0.89), abs=0.01)
    assert 0.13 < fit.lag < 0.17  # measured: 0.16 s for the speed, 0.14 s for the turn rate
    assert fit.disturbance_bound < 0.6 * fit.ideal_bound
