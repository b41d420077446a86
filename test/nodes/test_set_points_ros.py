import signal

import pytest

from stmpc_ros import msg
from stmpc_ros.analysis.summary import summarize
from stmpc_ros.bags.reader import read_runs

CART = {
    "plant.A": [0.0, 1.0, 0.0, 0.0],
    "plant.B": [0.0, 1.0],
    "input.upper": [4.0],
    "state.lower": [-3.0, -1.0],
    "state.upper": [3.0, 1.0],
    "initial_state": [0.0, 0.0],
    "goal_tolerance": [0.05],
    "cost.state_weight": [20.0, 1.0],
    "ocp.horizon": 4.0,
    "ocp.compile": False,
    "link.margin": 0.4,
    "simulator.noise": [1e-5],
    "run.stop_at_goal": False,
}


def test_a_bounded_plant_takes_a_new_goal_and_refuses_a_bad_one(graph):
    parameters = CART | {"record.bag": str(graph.folder / "bag")}
    trace = graph.listen(msg.PlantTrace, "/plant_trace")
    reports = graph.listen(msg.PlantState, "/plant_state")
    recorder, _, _ = (graph.start(name, parameters) for name in ("recorder", "controller", "plant"))
    graph.wait(lambda: trace and trace[-1].status == msg.PlantTrace.STATUS_ARRIVED)
    for goal, cause in [([1.0, 0.5], "equilibrium"), ([4.0, 0.0], "state.upper")]:
        result = graph.set_parameter("plant", "goal", goal)
        assert not result.successful and cause in result.reason
    assert graph.set_parameter("plant", "goal", [2.0, 0.0]).successful
    graph.wait(lambda: trace[-1].state[0] > 1 and trace[-1].status == msg.PlantTrace.STATUS_ARRIVED)

    assert list(trace[-1].state) == pytest.approx([2, 0], abs=0.05)
    assert {tuple(report.goal) for report in reports} == {(0, 0), (2, 0)}
    assert recorder.end(signal.SIGTERM) == 0
    summary = summarize(read_runs(graph.folder / "bag")["/"])
    assert summary.bound_excess == 0 and summary.states[:, 1].max() > 0.8
