"""The TurtleBot's launch files, where ROS 2's launch system is installed."""

import os
import re
import signal
import time
from pathlib import Path

import pytest
import yaml
from navigation_rig import drawn, saved
from robot_graph import CRUISE, ZERO, Base, Cruise, let_pass

from stmpc_ros.analysis.summary import summarize
from stmpc_ros.bags.reader import read_runs
from stmpc_ros.resources import share_directory


def test_the_emulated_robot_parks_under_a_namespace_and_ends_the_launch(graph, launch):
    bag = graph.folder / "bag"
    arguments = "model:=turtlebot4", "goal:=[0.6, 0.1, 0]", "namespace:=lab/tb4", f"bag:={bag}"
    process = launch("turtlebot", *arguments)
    assert graph.wait_for_exit(process, 120) == 0
    assert summarize(read_runs(bag)["/lab/tb4"]).reached
    assert "Traceback" not in process.output


def test_the_two_sides_wait_for_a_goal_and_then_park(graph, launch):
    base, robot = Base(graph), launch("robot")
    controller = launch("controller")
    graph.wait(lambda: "waiting for a goal" in robot.output and "is ready" in controller.output)
    let_pass(graph, 1.0)
    assert set(base.commands) <= {ZERO}
    assert graph.set_parameter("driver", "goal", [0.6, 0.0, 0.0]).successful
    graph.wait(lambda: "The goal is reached" in robot.output)
    assert base.body.pose[0] == pytest.approx(0.6, abs=0.03)


def test_a_map_beside_the_shell_takes_the_emulated_robot_round_its_wall(graph, launch):
    saved(drawn(1.8, 1.4, (0.8, 0.9, 0.0, 0.55)), graph.folder / "map.yaml")
    trip = "set:=initial_state=[0.35, 0.45, 0.8]", "goal:=[1.4, 0.45, -0.8]"
    process = launch("turtlebot", "map:=map.yaml", "bag:=bag", *trip)
    assert graph.wait_for_exit(process, 120) == 0, process.output
    (run,) = read_runs(graph.folder / "bag").values()
    assert summarize(run).reached and summarize(run).collisions == 0
    assert max(row.state[1] for row in run.trace) > 0.65


def test_quiet_link_gives_every_node_a_profile_that_fast_dds_takes(graph, launch):
    process = launch("turtlebot", "quiet_link:=true", "set:=run.stop_at_goal=false")
    graph.wait(lambda: "Driving" in process.output)
    numbers = re.findall(r"process started with pid \[(\d+)", process.output)
    assert len(numbers) == 4
    for number in numbers:
        variables = Path(f"/proc/{number}/environ").read_text()
        profile = re.search(r"FASTRTPS_DEFAULT_PROFILES_FILE=([^\0]*)", variables)
        assert profile and "leaseAnnouncement" in Path(profile[1]).read_text()
    assert "XMLPARSER" not in process.output  # Fast DDS only logs a profile that it refuses


def test_the_base_topics_can_be_named_for_the_driver_and_its_watchdog(graph, launch):
    topics = {"odom": "odometry/filtered", "cmd_vel": "/mux/input", "scan": "front/scan"}
    named = [f"{topic}_topic:={name}" for topic, name in topics.items()]
    remaps = [word for pair in topics.items() for word in ("-r", ":=".join(pair))]
    graph.start("base", {"plant.model": "turtlebot3_burger"}, "-r", "__ns:=/tb", *remaps)
    launch("controller", "namespace:=tb")
    required = "set:=safety.require_scan=true"
    robot = launch("robot", "namespace:=tb", "goal:=[0.6, 0, 0]", required, *named)
    graph.wait(lambda: "The goal is reached" in robot.output and "reach the base" in robot.output)
    assert robot.end() == 0


def test_a_killed_driver_ends_the_launch_only_after_the_base_is_stopped(graph, launch):
    base, _, robot = Base(graph), Cruise(graph), launch("robot", "goal:=[5, 0, 0]")
    graph.wait(lambda: "Watching" in robot.output and "reach the base" in robot.output)
    graph.wait(lambda: base.command == CRUISE)
    first, killed = len(base.commands), time.time()
    os.kill(int(re.search(r"driver-\d+\]: .* pid \[(\d+)", robot.output)[1]), signal.SIGKILL)
    assert graph.wait_for_exit(robot) != 0
    assert base.command == ZERO
    assert base.stamps[base.commands.index(ZERO, first)] - killed < 0.5


@pytest.mark.parametrize(("model", "frame"), [("burger", "tb3/odom"), ("room", "map")])
def test_rviz_is_started_in_the_namespace_and_away_from_tf(graph, launch, model, frame):
    prefix = graph.folder / "prefix"
    marker = prefix / "share/ament_index/resource_index/packages/rviz2"
    stand_in = prefix / "lib/rviz2/rviz2"
    for file in (marker, stand_in):
        file.parent.mkdir(parents=True)
        file.write_text(f'#!/bin/sh\necho "$@" > {graph.folder}/arguments\n')
    stand_in.chmod(0o755)
    path = {"AMENT_PREFIX_PATH": f"{prefix}:{os.environ['AMENT_PREFIX_PATH']}"}
    arguments = "rviz:=true", "namespace:=tb3", "set:=robot.odom_frame=tb3/odom"
    launch("controller", f"model:={model}", *arguments, environment=path)
    file = graph.folder / "arguments"
    given = graph.wait(lambda: file.exists() and file.read_text())
    for part in ("stmpc.rviz", f"-f {frame}", "__ns:=/tb3", "/tf:=rviz/tf"):
        assert part in given


def test_the_rviz_configuration_shows_only_what_the_controller_publishes():
    text = (share_directory() / "rviz" / "stmpc.rviz").read_text()
    manager = yaml.safe_load(text)["Visualization Manager"]
    window = yaml.safe_load(text)["Window Geometry"]  # RViz has no default for these two
    assert window["Hide Left Dock"] is window["Hide Right Dock"] is False
    topics = {
        (entry["Class"].rpartition("/")[2], entry.get("Topic", {}).get("Value"))
        for entry in manager["Displays"] + manager["Tools"]
    }
    assert topics == {
        ("Grid", None),
        ("Map", "planning_map"),
        ("Marker", "seen_obstacles"),
        ("Path", "route"),
        ("Path", "planned_path"),
        ("MarkerArray", "transmissions"),
        ("MarkerArray", "claims"),
        ("MoveCamera", None),
        ("SetInitialPose", "initialpose"),
        ("SetGoal", "goal_pose"),
    }
    assert manager["Global Options"]["Fixed Frame"] == "odom"
