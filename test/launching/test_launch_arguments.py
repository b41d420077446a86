"""What the launch files import, and how they read their arguments. None of it needs launch."""

import ast
import sys
from pathlib import Path

import pytest

import stmpc_ros
from stmpc_ros.config.settings import load_settings
from stmpc_ros.errors import InputError
from stmpc_ros.launching import arguments as declared
from stmpc_ros.launching.arguments import Arguments

ROOT = Path(__file__).parents[2]
WITH_ROS = {"launch", "launch_ros", "yaml"}  # apt installs these with `ros2 launch`
ROBOT = declared.COMMON | declared.MODEL | declared.ROBOT_GOAL | declared.TOPICS
EVERY = ROBOT | declared.GOAL | declared.BAG | declared.RVIZ | declared.MAP


def imported_names(node):
    """In functions too, where an import would fail only for some arguments."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported_names(child)


def outside_packages(start):
    """All that a file imports, through any number of our modules, beyond Python's own library."""
    files, packages = [start], set()
    for file in files:
        for name in imported_names(ast.parse(file.read_text())):
            parts = name.split(".")
            packages.add(parts[0])
            if parts[0] == "stmpc_ros" and parts[-1] in stmpc_ros.__all__ and len(parts) == 2:
                parts = getattr(stmpc_ros, parts[1]).__module__.split(".")  # loaded on first use
            for length in range(1, len(parts) + 1):
                path = ROOT.joinpath(*parts[:length])
                own = [path / "__init__.py", path.with_suffix(".py")]
                files += [entry for entry in own if entry.is_file() and entry not in files]
    return packages - {"stmpc_ros", *sys.stdlib_module_names}


@pytest.mark.parametrize("file", sorted(ROOT.glob("launch/*.py")), ids=lambda file: file.name)
def test_a_launch_file_imports_nothing_from_pip(file):
    assert outside_packages(file) == WITH_ROS


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "package"),
    [
        ("from stmpc_ros.bags import writer", "mcap"),
        ("def late():\n    import stmpc_ros.api", "casadi"),
        ("from stmpc_ros import simulate", "casadi"),
    ],
)
def test_an_indirect_or_late_import_from_pip_is_found(tmp_path, source, package):
    (tmp_path / "bad.py").write_text(source)
    assert package in outside_packages(tmp_path / "bad.py")


def inherited(arguments=EVERY, **visible):
    return Arguments(arguments, visible, given=())


def given(**visible):
    return Arguments(EVERY, visible, given=visible)


def test_only_a_goal_given_to_the_include_sets_a_real_robot_off():
    assert Arguments(ROBOT, {"goal": "[1, 0, 0]"}, ["goal"]).settings().goal == (1, 0, 0)
    arguments = inherited(ROBOT, goal="[1, 0, 0]")
    assert not arguments["goal"] and "include's own arguments" in arguments.notes[0]


def test_only_a_map_given_to_the_include_turns_navigation_on(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert given(map="flat.yaml").settings().navigation.map == str(tmp_path / "flat.yaml")
    arguments = inherited(map="flat.yaml")
    assert not arguments.settings().navigation.avoids and "map:=flat.yaml" in arguments.notes[0]


def test_the_room_is_a_model_whose_map_can_be_replaced():
    assert inherited(model="room").settings() == load_settings("room")
    assert given(model="room", map="/mine.yaml").settings().navigation.map == "/mine.yaml"


def test_a_parent_hands_down_what_can_only_be_ours(tmp_path):
    (tmp_path / "mine.yaml").write_text("amcl.ros__parameters.x: 1\ndriver.ros__parameters.seed: 4")
    values = {"model": "turtlebot4", "set": "link.loss=0.1", "use_sim_time": "True"}
    values |= {"params_file": str(tmp_path / "mine.yaml"), "bag": str(tmp_path / "new")}
    keys = {"seed": 4, "link.loss": 0.1, "use_sim_time": True, "record.bag": values["bag"]}
    assert inherited(**values).settings() == load_settings("turtlebot4", keys)
    assert not inherited(**values).notes


@pytest.mark.parametrize(
    "text",
    [
        "amcl:\n  ros__parameters: {alpha1: 0.2}\nplanner:\n  ros__parameters: {tolerance: 1}",
        "slam_toolbox:\n  ros__parameters: {mode: mapping, use_sim_time: true}",
        "/**:\n  ros__parameters:\n    wheels: {separation: 0.16}",
        "controller:\n  ros__parameters: {gain: 2}",
    ],
)
def test_a_parameter_file_of_other_nodes_is_left_to_them(tmp_path, text):
    (tmp_path / "other.yaml").write_text(text)
    arguments = inherited(params_file=str(tmp_path / "other.yaml"))
    assert arguments.settings() == load_settings("turtlebot3_burger") and arguments.notes
    with pytest.raises(InputError):
        given(params_file=str(tmp_path / "other.yaml")).settings()


@pytest.mark.parametrize(
    "values",
    [
        {"model": "/opt/robot/urdf/robot.urdf.xacro"},
        {"model": "package://robot/robot.sdf"},
        {"goal": "kitchen"},
        {"bag": "."},
        {"rviz": "nav2.rviz"},
        {"set": "training"},
    ],
    ids=str,
)
def test_a_value_that_cannot_be_ours_is_ignored_with_a_note(values):
    arguments = inherited(**values)
    assert arguments.settings() == load_settings("turtlebot3_burger")
    assert arguments["rviz"] == "false" and len(arguments.notes) == 1


@pytest.mark.parametrize(
    ("name", "model"), [("waffle_pi", "turtlebot3_waffle"), ("standard", "turtlebot4")]
)
def test_a_vendors_name_for_its_robot_is_understood(name, model):
    assert inherited(model=name).settings() == load_settings(model)


@pytest.mark.parametrize("text", ["safety.require_scann: true", "seed: 1\nwheels: 2", "a: [", None])
def test_a_parents_file_that_may_be_ours_is_refused_with_what_to_do(tmp_path, text):
    if text:
        (tmp_path / "unclear.yaml").write_text(text)
    arguments = inherited(params_file=str(tmp_path / "unclear.yaml"))
    with pytest.raises(InputError) as refusal:
        arguments.settings()
    assert "include's arguments" in str(arguments.explain(refusal.value))


def test_a_misspelt_model_is_not_taken_for_the_default():
    with pytest.raises(InputError, match="did you mean turtlebot3_waffle"):
        inherited(model="turtlebot3_wafle").settings()


@pytest.mark.parametrize(("pushed", "ours"), [("/lab/tb", ""), ("/labtb", "tb"), ("/lab", "tb")])
def test_a_namespace_that_the_parent_has_pushed_is_not_entered_twice(pushed, ours):
    assert inherited(namespace="tb", ros_namespace=pushed)["namespace"] == ours


def test_topic_arguments_become_remappings():
    assert given().remappings() == []
    arguments = given(odom_topic="odometry/filtered", cmd_vel_topic="/mux/in", scan_topic="front")
    expected = {"odom": "odometry/filtered", "cmd_vel": "/mux/in", "scan": "front"}
    assert dict(arguments.remappings()) == expected
    with pytest.raises(InputError, match="scan_topic must be"):
        given(scan_topic="a b").remappings()
