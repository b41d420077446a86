"""The base node's contacts reach the summary through the recorder's bag."""

import json
import sys

import pytest


def test_a_run_on_real_nodes_knows_its_clearance(graph):
    keys = ["goal=[0.35, 0, 0]", "base.obstacles=[0.15, 0.6, 0.1]"]
    command = [sys.executable, "-m", "stmpc_ros.cli", "run", "turtlebot3_burger", "--json"]
    run = graph.spawn(*command, *(f"--set={key}" for key in keys))
    assert graph.wait_for_exit(run) == 0, run.output
    summary = json.loads(run.output.splitlines()[-1])
    assert summary["collisions"] == 0
    assert summary["least_clearance"] == pytest.approx(0.6 - 0.1 - 0.105, abs=0.01)
