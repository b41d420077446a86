"""What else befalls a robot in Gazebo. Each function returns what came of it, and the least gap."""

import math
import signal
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage

from benchmarks.control.loaded_plants import LAP, figure_eight
from benchmarks.gazebo.bridge import stamp
from benchmarks.gazebo.scene import FLOOR, VENDOR_WORLD, Pose, Robot
from benchmarks.gazebo.trial import ALONE, Trial, Trip, User

PAUSE = 5.0  # s of real time
BOX_AHEAD = 0.8  # m from the robot's axle to the middle of the box
SETTING_OFF = 3.0  # s in which a robot at rest catches up with its reference

_DOWN_THE_AISLE, _ACROSS = (0.55, -0.55, 0.0), (0.55, 0.55, 1.5)
_LIMIT = 120.0  # simulated seconds


def pause(folder: Path, robot: Robot) -> tuple[str, float]:
    with Trial(folder, robot, VENDOR_WORLD) as trial:
        trial.launch()
        user = _under_way(trial, _ACROSS, 0.8)
        trial.gazebo.pause(True)
        time.sleep(PAUSE)
        trial.gazebo.pause(False)
        return _told(user.finish())


def reset(folder: Path, robot: Robot) -> tuple[str, float]:
    with Trial(folder, robot, VENDOR_WORLD, is_spawned=False) as trial:
        return _sent_back(trial, trial.gazebo.reset)


def restart(folder: Path, robot: Robot) -> tuple[str, float]:
    with Trial(folder, robot, VENDOR_WORLD) as trial:
        return _sent_back(trial, trial.gazebo.restart)


def box(folder: Path, robot: Robot) -> tuple[str, float]:
    with Trial(folder, robot, VENDOR_WORLD) as trial:
        trial.launch()
        user = _under_way(trial, _DOWN_THE_AISLE, 0.5)
        x, y, yaw = user.pose
        trial.drop_box((x + BOX_AHEAD * math.cos(yaw), y + BOX_AHEAD * math.sin(yaw), 0.0))
        return _told(user.finish())


def dragged(folder: Path, robot: Robot) -> tuple[str, float]:
    """The pillars stand 1.1 m apart, so only the far walls tell the two places apart."""
    with Trial(folder, robot, VENDOR_WORLD) as trial:
        trial.launch()
        user = _under_way(trial, _DOWN_THE_AISLE, 1.4)
        x, y, yaw = user.pose
        trial.gazebo.move(ALONE, (x, y + 1.1, yaw))
        if not (first := user.finish()).is_lost:
            return _told(first)
        user.place()
        trial.require(lambda: "lost" not in user.statuses[-1].reason, "Taking the pose", _LIMIT)
        text, gap = _told(user.finish())
        return f"said that it was lost; with an initial pose it {text}", gap


def killed_driver(folder: Path, robot: Robot) -> tuple[str, float]:
    """Gazebo's base keeps its last speed. A new driver is then given the same goal."""
    with Trial(folder, robot, VENDOR_WORLD) as trial:
        driver = trial.launch()["driver"]
        user = _under_way(trial, _DOWN_THE_AISLE, 0.8)
        driver.send_signal(signal.SIGKILL)
        killed_at = user.pose
        trial.gazebo.let_pass(3.0)
        way, before = math.dist(killed_at[:2], user.pose[:2]), user.least_gap()
        trial.start_node("driver", trial.settings())
        user.wait_until_ready()
        text, gap = _told(user.go(_DOWN_THE_AISLE))
        return f"stood after {way:.2f} m; with a new driver it {text}", min(gap, before)


def swap(folder: Path, robot: Robot) -> tuple[str, float]:
    """They face each other in one aisle, and one controller serves both."""
    starts = {"west": (-1.8, -0.55, 0.0), "east": (1.8, -0.55, math.pi)}
    with Trial(folder, robot, VENDOR_WORLD, starts) as trial:
        trial.start_node("controller", trial.settings("west", set="fleet.plants=[west, east]"))
        for name in starts:
            for kind in ("watchdog", "driver"):
                trial.start_node(kind, trial.settings(name), name)
        for user in trial.users.values():
            user.wait_until_ready()
        for user, goal in zip(trial.users.values(), reversed(starts.values()), strict=True):
            user.send(goal)
        first, second = (_told(user.finish())[0] for user in trial.users.values())
        gap = min(user.least_gap() for user in trial.users.values())
        return f"one {first}, and the other {second}", gap


def eight(folder: Path, robot: Robot) -> tuple[str, float]:
    """One lap on a bare floor, by the odometry alone."""
    with Trial(folder, robot, FLOOR) as trial:
        trial.launch(map="none", set="navigation.avoid=false;reference.tolerance=0.05")
        user, publisher = (
            trial.users[ALONE],
            trial.node.create_publisher(PathMessage, "reference", 1),
        )
        trial.require(publisher.get_subscription_count, "Finding the controller")
        start, path = trial.gazebo.time + 1.0, PathMessage()
        for moment in np.linspace(0.0, LAP, 601):
            path.poses.append(point := PoseStamped())
            point.header.stamp, place = stamp(start + moment), _eight_ahead(moment)
            point.pose.position.x, point.pose.position.y = place.real, place.imag
        counted: list[Odometry] = []
        trial.node.create_subscription(Odometry, "odom", counted.append, 10)
        publisher.publish(path)
        trial.gazebo.let_pass(LAP + 1.0)

        def error(rows: list[tuple[float, ...]]) -> float:
            return max(
                abs(complex(x, y) - _eight_ahead(moment - start))
                for moment, x, y, *_ in rows
                if SETTING_OFF <= moment - start <= LAP
            )

        places = [(each.header.stamp, each.pose.pose.position) for each in counted]
        by_odometry = error([(at.sec + at.nanosec / 1e9, place.x, place.y) for at, place in places])
        return (
            f"kept within {error(user.track):.3f} m, and {by_odometry:.3f} m by its odometry, on "
            f"{user.link.packets} packets",
            math.inf,
        )


def _eight_ahead(moment: float) -> complex:
    """The figure, turned so that it begins straight ahead of a robot at the origin."""
    return complex(complex(*figure_eight(moment)) * np.exp(-1j * math.pi / 4))


def _sent_back(trial: Trial, start_again: Callable[[], None]) -> tuple[str, float]:
    """The world starts again during the second trip. The nodes stay up, and get a third goal."""
    trial.launch()
    first = trial.users[ALONE].go(_ACROSS)
    user = _under_way(trial, (-0.55, 1.7, 3.0), 0.8)
    start_again()
    trial.spawn()
    trial.gazebo.let_pass(3.0)
    before = min(first.gap, user.least_gap())
    text, gap = _told(user.go(_DOWN_THE_AISLE))
    return text, min(gap, before)


def _under_way(trial: Trial, goal: Pose, way: float) -> User:
    user = trial.users[ALONE]
    start = user.pose
    user.send(goal)
    trial.require(lambda: math.dist(start[:2], user.pose[:2]) > way, "Setting off", _LIMIT)
    return user


def _told(trip: Trip) -> tuple[str, float]:
    end = (
        f"arrived within {trip.error:.3f} m" if trip.has_arrived else f"did not arrive: {trip.end}"
    )
    return end, trip.gap
