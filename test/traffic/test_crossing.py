"""The shipped scenario, its report and its errors, as a user meets them."""

import json

import pytest
from PIL import Image
from visualization_msgs.msg import Marker, MarkerArray

from stmpc_ros import InputError, simulate
from stmpc_ros.analysis.plots import traffic_plot
from stmpc_ros.analysis.report import html_report
from stmpc_ros.analysis.summary import summarize
from stmpc_ros.analysis.waits import waits_of
from stmpc_ros.bags.reader import read_runs
from stmpc_ros.bags.timeline import Timeline
from stmpc_ros.cli import main
from stmpc_ros.config.settings import load_settings
from stmpc_ros.nodes.controller.view import LATEST

PAIR = ["--set", "fleet.plants=[ann, bob]"]


@pytest.mark.ros
def test_four_robots_change_rooms_on_real_nodes_and_the_report_shows_who_waited(graph, monkeypatch):
    keys = {"plant.model": "crossing", "record.bag": "bag", "ocp.compile": False}
    claims = graph.listen(MarkerArray, "/claims", LATEST)
    recorder, _, plants = (graph.start(n, keys) for n in ("recorder", "controller", "plant"))
    assert graph.wait_for_exit(plants, 160) == 0, plants.output
    recorder.end()

    runs, goals = read_runs(graph.folder / "bag"), load_settings("crossing").fleet.goals
    for index, run in enumerate(runs.values()):
        summary = summarize(run)
        assert summary.final_state[:2] == pytest.approx(goals[3 * index :][:2], abs=0.15)
        assert summary.collisions == 0
    outlines = [marker for marker in claims[-1].markers if marker.type == Marker.POINTS]
    assert [marker.ns for marker in outlines if marker.points] == [name[1:] for name in runs]
    waits = waits_of({name: Timeline(run) for name, run in runs.items()})
    pairs = {frozenset((wait.robot, wait.other)) for wait in waits if wait.end - wait.start > 5}
    assert pairs >= {frozenset(("robot0", "robot1")), frozenset(("robot2", "robot3"))}
    assert "Who waited for whom" in html_report(dict(list(runs.items())[:2]), "crossing")
    monkeypatch.setattr(traffic_plot, "_FRAMES", 4)
    traffic_plot.animate_traffic(runs, graph.folder / "run.gif")
    assert Image.open(graph.folder / "run.gif").n_frames == 4


@pytest.mark.parametrize(
    ("starts", "goals", "words"),
    [
        ("[1, 1, 0, 1.2, 1, 0]", "[1, 2, 0, 3, 2, 0]", "fleet.starts overlap for ann and bob"),
        ("[1, 1, 0, 3, 1, 0]", "[1, 2, 0, 1.4, 2, 0]", "fleet.goals overlap for ann and bob (0.40"),
        ("[1, 1, 0, 3, 1, 0]", "[]", "fleet.goals overlap for ann and bob (0.00"),
        ("[1, 1, 0, 3, 1]", "[1, 2, 0, 3, 2, 0]", "fleet.starts has 5 numbers, but needs 6"),
        ("[1, 1, 0, 3, 1, 0]", "[1, 2, 0]", "each of fleet.plants, which are ann, bob"),
    ],
)
def test_a_placement_that_cannot_be_gets_one_error_that_names_the_robots(
    capsys, starts, goals, words
):
    lists = ["--set", f"fleet.starts={starts}", "--set", f"fleet.goals={goals}"]
    assert main(["simulate", "crossing", *PAIR, *lists, "--set", "ocp.compile=false"]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert words in line


def test_the_api_sends_a_fleet_to_the_command():
    with pytest.raises(InputError, match="stmpc simulate"):
        simulate("crossing")


@pytest.mark.slow
def test_simulated_copies_of_one_robot_each_have_their_own_world(capsys):
    keys = ["--set", "goal=[1.4, 0.9, 0]", "--set", "ocp.compile=false"]
    assert main(["simulate", "room", *PAIR, *keys, "--json"]) == 0
    plants = json.loads(capsys.readouterr().out)["plants"]
    assert [plant["collisions"] for plant in plants.values()] == [0, 0]
