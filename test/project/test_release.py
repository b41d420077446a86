"""What was written against release 33dfda8, or stored with it, still works.

That release made everything in data/release_33dfda8 and data/format_1. Never make them again.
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
DATA = ROOT / "test" / "data" / "release_33dfda8"
RELEASED = json.loads((DATA / "surface.json").read_text())
VALUES = json.loads((DATA / "values.json").read_text())
COMMON = ["params_file", "set", "namespace", "use_sim_time"]
LAUNCH_ARGUMENTS = ["model", "goal", "rviz", "bag", "plants", "count", "simulate", *COMMON]


@pytest.fixture(scope="module")
def today():
    return surface.surface()


@pytest.mark.parametrize(
    "part", ["python", "flags", "summary", "check", "parameters", "launch_files"]
)
def test_no_public_name_is_gone(today, part):
    assert set(RELEASED[part]) <= set(today[part])


def test_every_call_that_worked_means_the_same(today):
    for name, arguments in RELEASED["python"].items():
        kept = [each for each in today["python"][name] if each in arguments]
        added = [each for each in today["python"][name] if each not in arguments]
        positional = [each for each in arguments if "KEYWORD_ONLY" not in each]
        assert sorted(kept) == sorted(arguments), name
        assert today["python"][name][: len(positional)] == positional, name
        assert all(len(each.split()) > 2 for each in added), f"{name} needs a new argument"


def test_no_message_has_changed(today):
    assert {name: today["messages"][name] for name in RELEASED["messages"]} == RELEASED["messages"]


def test_every_launch_argument_is_still_declared():
    files = [*(ROOT / "launch").glob("*.py"), *(ROOT / "stmpc_ros" / "launching").glob("*.py")]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text())))
    keys = (key for node in nodes if isinstance(node, ast.Dict) for key in node.keys)
    assert set(LAUNCH_ARGUMENTS) <= {key.value for key in keys if isinstance(key, ast.Constant)}


@pytest.mark.parametrize("name", VALUES)
def test_a_parameter_file_gives_the_same_values(name):
    loaded = flatten(load_settings(DATA / f"{name}.yaml"))
    assert {key: loaded[key] for key in VALUES[name]} == VALUES[name]


def test_those_files_hold_every_key():
    """No one file can, since the three forms of the input limits exclude each other."""
    assert {key for values in VALUES.values() for key in values} == set(RELEASED["parameters"])


@pytest.mark.slow
@pytest.mark.parametrize("name", VALUES)
def test_a_parameter_file_still_runs(name):
    assert simulate(DATA / f"{name}.yaml", {"fleet.plants": [], "record.bag": None}).reached


def contains(new, old):
    if isinstance(old, dict):
        return all(key in new and contains(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(contains, new, old))
    return new == (pytest.approx(old) if isinstance(old, float) else old)


def test_its_bag_gives_the_same_summary(capsys):
    assert main(["report", str(DATA.parent / "format_1"), "--json"]) == 0
    released = json.loads((DATA / "format_1_summary.json").read_text())
    assert contains(json.loads(capsys.readouterr().out), released)
    assert not contains(released | {"steps": released["steps"][::-1]}, released)
