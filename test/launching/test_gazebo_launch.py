"""`gazebo.launch.py`: its settings, and the launch itself where ROS 2's launch is installed."""

import time

import pytest
from navigation_rig import drawn, saved
from robot_graph import Base, Cruise
from rosgraph_msgs.msg import Clock

from stmpc_ros.errors import InputError
from stmpc_ros.launching.arguments import COMMON, Arguments
from stmpc_ros.launching.gazebo import GAZEBO, gazebo_settings


def settings(**given):
    return gazebo_settings(Arguments(COMMON | GAZEBO, given, given))


@pytest.fixture
def vendor_map(tmp_path, monkeypatch):
    folder = tmp_path / "share" / "turtlebot3_navigation2" / "map"
    folder.mkdir(parents=True)
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"/nowhere::{tmp_path}")
    monkeypatch.setenv("TURTLEBOT3_MODEL", "waffle_pi")
    return saved(drawn(1, 1), folder / "map.yaml")


def test_the_defaults_are_those_of_the_vendors_launch_file(vendor_map):
    found = settings()
    assert (found.plant.model, found.navigation.map) == ("turtlebot3_waffle", vendor_map)
    assert found.navigation.odom_origin == (-2.0, -0.5, 0.0)
    assert found.use_sim_time and found.robot.wait_for_goal and found.safety.require_watchdog


def test_each_default_gives_way_to_an_argument(vendor_map):
    found = settings(model="burger", map="/mine.yaml", x_pose="1", yaw="3", goal="[1, 2, 0]")
    assert (found.plant.model, found.navigation.map) == ("turtlebot3_burger", "/mine.yaml")
    assert found.navigation.odom_origin == (1.0, -0.5, 3.0) and not found.robot.wait_for_goal
    alone = settings(map="none").navigation
    assert (alone.map, alone.avoids, alone.odom_origin) == (None, True, ())
    assert not settings(map="none", set="navigation.avoid=false").navigation.avoids
    with pytest.raises(InputError, match="x_pose must be a number"):
        settings(x_pose="left")


def test_a_missing_map_names_its_package(monkeypatch):
    monkeypatch.delenv("AMENT_PREFIX_PATH", raising=False)
    with pytest.raises(InputError, match="turtlebot3_navigation2, which is not installed"):
        settings()


def test_the_launch_follows_the_clock_and_needs_no_initial_pose(graph, launch):
    Base(graph)
    reports, clock = Cruise(graph).reports, graph.node.create_publisher(Clock, "/clock", 1)
    began = time.monotonic_ns()

    def tick():
        now = Clock()
        now.clock.sec, now.clock.nanosec = divmod(time.monotonic_ns() - began, 10**9)
        clock.publish(now)

    graph.node.create_timer(0.02, tick)
    world = f"map:={saved(drawn(20, 20), graph.folder / 'map.yaml')}"
    process = launch("gazebo", world, "x_pose:=8", "y_pose:=9", "goal:=[11, 9, 0]", "rviz:=false")
    graph.wait(lambda: reports and "The controller is ready" in process.output)
    assert reports[0].state == pytest.approx((8, 9, 0), abs=0.02) and reports[0].stamp < 100
