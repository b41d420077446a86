"""Nodes that find their horizon themselves, on real DDS."""

import signal

import pytest

from stmpc_ros.bags.reader import read_runs

MASS = {"plant.A": [0, 1, 0, 0], "plant.B": [0, 1], "input.radius": 1, "ocp.compile": False}


@pytest.mark.slow
def test_the_bag_has_the_found_horizon_and_a_plant_that_finds_another_says_so(graph):
    far = MASS | {"initial_state": [100, 0]}
    controller = graph.start("controller", far)
    recorder = graph.start("recorder", far | {"record.bag": str(graph.folder / "bag")})
    plant = graph.start("plant", MASS | {"initial_state": [3, 0]})
    graph.wait(lambda: "but the plant has ocp.horizon 5.0" in plant.output)
    graph.wait(lambda: graph.node.count_subscribers("/controller_grid") == 2)
    graph.wait(lambda: " s  #" in controller.output)
    assert recorder.end(signal.SIGTERM) == 0
    horizon = read_runs(graph.folder / "bag")["/"].parameters["ocp.horizon"]
    assert horizon > 20  # bang-bang takes 2 sqrt(100) s
    assert f"The controller plans with ocp.horizon {horizon}" in plant.output
    assert "The controller plans with" not in recorder.output
