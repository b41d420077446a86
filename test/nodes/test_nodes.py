"""The controller, the plant simulator and the recorder, as processes on real DDS."""

import math
import re
import resource
import signal
import time

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Path
from ros_graph import seconds
from rosgraph_msgs.msg import Clock
from visualization_msgs.msg import MarkerArray

from stmpc_ros import msg, simulate
from stmpc_ros.analysis.summary import summarize
from stmpc_ros.bags.reader import read_runs
from stmpc_ros.nodes.controller.view import LATEST

# A busy test machine needs a wide margin for the answers to be on time.
ON_TIME = {"link.delay": 0.05, "link.margin": 0.9, "trigger.lipschitz_cost": 0.8}


def first_answered(controller):
    """Reports are best effort, so those before the controller has found the plant are lost."""
    return int(re.search(r" s  #(\d+) ", controller.output)[1])


def test_a_run_over_dds_reports_only_when_triggered_and_agrees_with_the_simulation(graph):
    parameters = ON_TIME | {"record.bag": str(graph.folder / "bag")}
    states = graph.listen(msg.PlantState, "/plant_state")
    packets = graph.listen(msg.ControlPacket, "/control_packet")
    trace = graph.listen(msg.PlantTrace, "/plant_trace")
    heard = {}
    graph.node.create_subscription(
        msg.PlantTrace,
        "/plant_trace",
        lambda row: heard.setdefault(tuple(row.input), time.time()),
        50,
    )
    paths = graph.listen(Path, "/planned_path", LATEST)
    markers = graph.listen(MarkerArray, "/transmissions", LATEST)
    plant = graph.start("plant", parameters)
    graph.wait(lambda: graph.node.count_publishers("/plant_state"))  # the plant is first
    controller = graph.start("controller", parameters)
    graph.wait(lambda: "is ready" in controller.output)
    # The plant waits for it, so no report is lost while the controller discovers the plant.
    recorder = graph.start("recorder", parameters)
    assert graph.wait_for_exit(plant) == 0
    graph.wait(lambda: trace[-1].status == msg.PlantTrace.STATUS_ARRIVED)

    assert [packet.report_id for packet in packets] == [state.id for state in states]
    for packet, state in zip(packets, states[1:], strict=False):
        end = seconds(packet.start_time) + sum(packet.durations)
        assert seconds(state.stamp) == pytest.approx(end - 1.0, abs=1e-5)
    stamps = np.array([seconds(row.stamp) for row in trace])
    for packet in packets[:-1]:
        starts = seconds(packet.start_time) + np.cumsum([0, *packet.durations[:-1]])
        for start, sample in zip(starts, np.reshape(packet.samples, (-1, 2)), strict=True):
            row = np.searchsorted(stamps, start + 1e-5) - 1
            assert stamps[row] == pytest.approx(start, abs=1e-5)
            assert tuple(trace[row].input) == tuple(sample) != tuple(trace[row - 1].input)
            assert heard[tuple(sample)] >= start - 0.01

    assert recorder.end(signal.SIGTERM) == 0
    real, virtual = summarize(read_runs(graph.folder / "bag")["/"]), simulate("vehicle", ON_TIME)
    assert (real.packets, real.bytes_down) == (virtual.packets, virtual.bytes_down)
    assert real.cost_ratio == pytest.approx(virtual.cost_ratio, rel=1e-4)
    for ours, theirs in zip(real.steps, virtual.steps, strict=True):
        assert ours.state == pytest.approx(theirs.state, abs=1e-3)
        assert ours.intervals == pytest.approx(theirs.intervals, abs=1e-3)
    drawn = paths[0].poses[0].pose.position
    assert min(math.dist((drawn.x, drawn.y), step.state[:2]) for step in real.steps) < 1e-9
    assert len(markers[-1].markers) == len(states) + 1


def test_the_controller_may_start_first_and_restart_in_the_middle(graph):
    controller = graph.start("controller")
    graph.wait(lambda: "ready" in controller.output)
    plant = graph.start("plant")
    graph.wait(lambda: "planned" in controller.output)
    controller.end(signal.SIGKILL)
    restarted = graph.start("controller")
    assert graph.wait_for_exit(plant) == 0
    assert "hand-over" in restarted.output


def test_a_violated_cost_decrease_shows_on_diagnostics(graph):
    parameters = {"plant.model": "pendulum", "trigger.lipschitz_cost": 10, "trigger.sigma": 0.6}
    parameters["link.margin"] = 0.3  # a late packet's promise goes unchecked
    arrays = graph.listen(DiagnosticArray, "/diagnostics", 100)
    graph.start("controller", parameters)
    graph.wait(lambda: arrays)
    graph.start("plant", parameters)

    def violations():
        return [s for array in arrays for s in array.status if "violated" in s.message]

    status = graph.wait(violations)[0]
    assert status.level == DiagnosticStatus.WARN
    assert {entry.key: entry.value for entry in status.values}["decrease_violations"] != "0"


def test_the_plant_follows_simulated_time(graph):
    parameters = {"use_sim_time": True, "initial_state": [-1.5, 0.0, 0.0]}
    trace = graph.listen(msg.PlantTrace, "/plant_trace")
    clock, ticks = graph.node.create_publisher(Clock, "/clock", 10), iter(range(10**6))

    def tick():
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(10**12 + next(ticks) * 2 * 10**7, 10**9)
        clock.publish(message)

    graph.node.create_timer(0.01, tick)
    graph.start("controller", parameters)
    graph.start("plant", parameters | {"run.stop_at_goal": False})
    graph.wait(lambda: trace and trace[-1].status == msg.PlantTrace.STATUS_ARRIVED)
    assert 1000 < seconds(trace[0].stamp) < seconds(trace[-1].stamp) < 1200


def test_a_parameter_change_takes_effect_or_is_rejected_with_the_reason(graph):
    packets = graph.listen(msg.ControlPacket, "/control_packet")
    trace = graph.listen(msg.PlantTrace, "/plant_trace")
    graph.start("controller")
    assert graph.set_parameter("controller", "trigger.samples", 4).successful
    for key, value, reason in [
        ("trigger.sigma", 2.0, "below 1"),
        ("trigger.rule", "adaptve", "adaptive"),
        ("ocp.horizon", 9.0, "only when the controller starts"),
    ]:
        result = graph.set_parameter("controller", key, value)
        assert not result.successful and key in result.reason and reason in result.reason
    graph.start("plant", {"run.stop_at_goal": False})
    graph.wait(lambda: packets and trace)
    assert len(packets[0].durations) == 4
    assert "3 numbers" in graph.set_parameter("plant", "goal", [1.0, 2.0]).reason
    assert graph.set_parameter("plant", "goal", [-4, 2, -1]).successful
    graph.wait(lambda: list(trace[-1].state) == pytest.approx([-4, 2, -1], abs=0.02))


@pytest.mark.parametrize("how", ["params_file", "ros"])
def test_a_node_reads_a_file_as_people_write_it(graph, how):
    file = graph.folder / "mine.yaml"
    if how == "ros":
        file.write_text("controller:\n  ros__parameters:\n    trigger.lipschitz_cost: 6\n")
        arguments = ["--params-file", file]
    else:
        text = "/**:\r\n ros__parameters:\r\n  trigger: {lipschitz_cost: 6e0}\r\n  goal: [0,0,0.0]"
        file.write_text(text, encoding="utf-16")
        arguments = ["-p", f"params_file:={file}"]
    packets = graph.listen(msg.ControlPacket, "/control_packet")
    graph.start("controller", None, *arguments), graph.start("plant")
    expected = simulate("vehicle", {"trigger.lipschitz_cost": 6.0}).steps[0].intervals
    assert list(graph.wait(lambda: packets)[0].durations) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("node", "arguments", "cause"),
    [
        ("controller", ["-p", "trigger.sigmaa:=0.5"], "did you mean trigger.sigma"),
        ("controller", ["-p", "cost.input_weight:=[1.0,-1.0]"], "positive definite"),
        ("plant", ["-p", "initial_state:=[1.0,2.0]"], "initial_state needs 3"),
        ("plant", ["--params-file", "missing.yaml"], "params_file:="),
        ("recorder", ["-p", "record.bag:=."], "exists"),
    ],
)
def test_bad_input_ends_a_node_with_status_2_and_no_traceback(graph, node, arguments, cause):
    process = graph.start(node, None, *arguments)
    assert graph.wait_for_exit(process) == 2
    assert cause in process.output and "Traceback" not in process.output


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_late_recorder_has_the_first_packet_and_its_bag_survives_a_signal(graph, number):
    trace = graph.listen(msg.PlantTrace, "/plant_trace")
    parameters = {"plant.model": "pendulum", "run.stop_at_goal": False}
    controller, _ = graph.start("controller", parameters), graph.start("plant", parameters)
    graph.wait(lambda: len(trace) > 5)
    recorder = graph.start("recorder", parameters | {"record.bag": "bag"})
    graph.wait(lambda: graph.node.count_subscribers("/plant_trace") == 2)
    seen = seconds(trace[-1].stamp)
    graph.wait(lambda: seconds(trace[-1].stamp) > seen + 3)
    ended_at = time.time()
    recorder.end(number)
    run = read_runs(graph.folder / "bag")["/"]
    assert run.reports[0].id == 1 and run.packets[0].report_id == first_answered(controller)
    assert run.trace[-1].stamp > ended_at - 1
    assert run.parameters["plant.model"] == "pendulum"
    assert (graph.folder / "bag" / "metadata.yaml").exists() == (number == signal.SIGINT)


def test_a_full_disk_ends_the_recording_but_not_the_run(graph):
    parameters = {"record.bag": "bag", "initial_state": [-2.0, 0.2, 0.0]}
    recorder = graph.start("recorder", parameters)
    graph.wait(lambda: graph.node.count_subscribers("/plant_state"))
    resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, (20_000, 20_000))
    controller = graph.start("controller")
    assert graph.wait_for_exit(graph.start("plant", parameters)) == 0
    assert "Recording has stopped" in recorder.output and recorder.end() == 0
    assert read_runs(graph.folder / "bag")["/"].packets[0].report_id == first_answered(controller)
