"""What was written against a release, or stored with it, still works.

The releases themselves made everything in data/release_* and data/format_1. Never make it again.
"""

import ast
import json
from pathlib import Path

import pytest
import surface

from stmpc_ros import simulate
from stmpc_ros.cli import main
from stmpc_ros.config.settings import flatten, load_settings

ROOT = Path(__file__).parents[2]
DATA = ROOT / "test" / "data"
RELEASES = sorted(DATA.glob("release_*"))
SURFACES = {
    release.name: json.loads((release / "surface.json").read_text()) for release in RELEASES
}
VALUES = {
    f"{release.name}/{name}.yaml": values
    for release in RELEASES
    for name, values in json.loads((release / "values.json").read_text()).items()
}
BAGS = {
    "format_1": "release_33dfda8/format_1_summary.json",
    "release_ff05bbc/bag": "release_ff05bbc/bag_summary.json",
}
COMMON = ["params_file", "set", "namespace", "use_sim_time"]
TOPICS = ["odom_topic", "cmd_vel_topic", "scan_topic"]
OWN = ["model", "goal", "rviz", "bag", "map", "plants", "count", "simulate"]


@pytest.fixture(params=SURFACES)
def released(request):
    return SURFACES[request.param]


@pytest.fixture(scope="module")
def today():
    return surface.surface()


@pytest.mark.parametrize(
    "part", ["python", "flags", "summary", "check", "parameters", "launch_files"]
)
def test_no_public_name_is_gone(today, released, part):
    assert set(released[part]) <= set(today[part])


def test_every_call_that_worked_means_the_same(today, released):
    for name, arguments in released["python"].items():
        kept = [each for each in today["python"][name] if each in arguments]
        added = [each for each in today["python"][name] if each not in arguments]
        positional = [each for each in arguments if "KEYWORD_ONLY" not in each]
        assert sorted(kept) == sorted(arguments), name
        assert today["python"][name][: len(positional)] == positional, name
        assert all(len(each.split()) > 2 for each in added), f"{name} needs a new argument"


def test_no_message_has_changed(today, released):
    assert {name: today["messages"][name] for name in released["messages"]} == released["messages"]


def test_every_launch_argument_is_still_declared():
    files = [*(ROOT / "launch").glob("*.py"), *(ROOT / "stmpc_ros" / "launching").glob("*.py")]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text())))
    keys = (key for node in nodes if isinstance(node, ast.Dict) for key in node.keys)
    assert {*OWN, *TOPICS, *COMMON} <= {key.value for key in keys if isinstance(key, ast.Constant)}


@pytest.mark.parametrize("name", VALUES)
def test_a_parameter_file_gives_the_same_values(name):
    loaded = flatten(load_settings(DATA / name))
    beside = f"{(DATA / name).parent}/"  # a path in a file is read from that file's folder
    plain = {k: v.removeprefix(beside) if isinstance(v, str) else v for k, v in loaded.items()}
    assert {key: plain[key] for key in VALUES[name]} == VALUES[name]


def test_those_files_hold_every_key(released):
    """No one file can, since the three forms of the input limits exclude each other."""
    assert {key for values in VALUES.values() for key in values} >= set(released["parameters"])


@pytest.mark.slow
@pytest.mark.parametrize("name", VALUES)
def test_a_parameter_file_still_runs(name):
    assert simulate(DATA / name, {"fleet.plants": [], "record.bag": None}).reached


def contains(new, old):
    if isinstance(old, dict):
        return all(key in new and contains(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(contains, new, old))
    return new == (pytest.approx(old) if isinstance(old, float) else old)


@pytest.mark.parametrize("bag", BAGS)
def test_its_bag_gives_the_same_summary(bag, capsys):
    assert main(["report", str(DATA / bag), "--json"]) == 0
    released = json.loads((DATA / BAGS[bag]).read_text())
    assert contains(json.loads(capsys.readouterr().out), released)
    assert not contains(released | {"steps": released["steps"][::-1]}, released)
