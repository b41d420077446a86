"""Our launch files inside other people's, where ROS 2's launch system is installed."""

import re
from pathlib import Path

import pytest

from stmpc_ros.config.settings import load_settings
from stmpc_ros.resources import share_directory

PARENT = """
from launch import LaunchDescription
from launch.actions import *
from launch_ros.actions import PushRosNamespace

def include(name, **arguments):
    return IncludeLaunchDescription(
        f"{folder}/{{name}}.launch.py", launch_arguments=arguments.items()
    )

def own(**defaults):
    declarations = [DeclareLaunchArgument(k, default_value=v) for k, v in defaults.items()]
    return LaunchDescription(declarations)

def show(context):
    print("TABLE", sorted(context.launch_configurations.items()), flush=True)

def generate_launch_description():
    return LaunchDescription([{actions}, OpaqueFunction(function=show)])
"""
NAV2 = "amcl:\n  ros__parameters: {alpha1: 0.2}\nmap_server:\n  ros__parameters: {use_sim_time: 1}"


@pytest.fixture
def parent(graph, launch):
    def start(actions, *arguments):
        file = graph.folder / "parent.launch.py"
        file.write_text(PARENT.format(folder=share_directory() / "launch", actions=actions))
        return launch(file, *arguments)

    return start


def started(graph, process, node, count):
    """The settings of each such node, by namespace, from the command line of its process."""
    pattern = rf"\[{node}-\d+\]: process started with pid \[(\d+)"
    graph.wait(lambda: len(re.findall(pattern, process.output)) == count)
    found = {}
    for pid in re.findall(pattern, process.output):
        line = graph.wait(Path(f"/proc/{pid}/cmdline").read_text)
        namespace = re.search(r"__ns:=([^\0]*)|$", line)[1] or "/"
        found[namespace] = load_settings(re.search(r"--params-file\0([^\0]*)", line)[1])
    return found


def test_a_second_include_gets_nothing_from_the_first(graph, parent):
    first = "namespace='a', goal='[1, 0, 0]', model='turtlebot4', set='seed=3'"
    process = parent(f"include('robot', {first}), include('robot')")
    drivers = started(graph, process, "driver", 2)
    assert drivers["/a"].goal == (1, 0, 0) and not drivers["/a"].robot.wait_for_goal
    own = {"robot.wait_for_goal": True, "safety.require_watchdog": True}
    assert drivers["/"] == load_settings("turtlebot3_burger", own)
    assert "TABLE []" in process.output


def test_a_parent_keeps_its_values_and_hands_them_to_every_include(graph, parent):
    includes = "include('robot', namespace='a', model='turtlebot4'), include('robot')"
    process = parent(includes, "model:=turtlebot3_waffle", "namespace:=b", "goal:=[1, 0, 0]")
    drivers = started(graph, process, "driver", 2)
    models = {name: settings.plant.model for name, settings in drivers.items()}
    assert models == {"/a": "turtlebot4", "/b": "turtlebot3_waffle"}
    assert all(settings.robot.wait_for_goal for settings in drivers.values())
    table = [("goal", "[1, 0, 0]"), ("model", "turtlebot3_waffle"), ("namespace", "b")]
    assert f"TABLE {table}" in process.output


def test_a_parent_like_nav2s_can_include_us(graph, parent):
    (graph.folder / "nav2.yaml").write_text(NAV2)
    values = "params_file='nav2.yaml', model='lite', namespace='tb', map='map.yaml', bag='.'"
    process = parent(f"own({values}), PushRosNamespace('tb'), include('controller')")
    settings = started(graph, process, "controller", 1)
    assert settings == {"/tb": load_settings("turtlebot4")}
    assert "('params_file', 'nav2.yaml')" in process.output


def test_a_refused_include_leaves_no_node_of_an_earlier_one_behind(graph, parent):
    process = parent("include('robot', goal='[1, 0, 0]'), include('robot', set='sed=1')")
    assert graph.wait_for_exit(process) != 0
    assert "did you mean seed" in process.output
    pids = re.findall(r"process started with pid \[(\d+)", process.output)
    assert not [pid for pid in pids if Path(f"/proc/{pid}").exists()]
