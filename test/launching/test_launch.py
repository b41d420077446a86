"""The simulations' launch files, where ROS 2's launch system is installed."""

import signal

import pytest
from std_msgs.msg import Float64MultiArray

from stmpc_ros.analysis.summary import summarize
from stmpc_ros.bags.reader import read_runs


@pytest.mark.parametrize("model", ["vehicle", "pendulum"])
def test_a_launch_takes_a_file_that_ros_would_refuse_and_ends_at_the_goal(graph, launch, model):
    start = {"vehicle": "[-2, 0.2, 0]", "pendulum": "[0.3, 0, 0, 0]"}[model]
    text = f"controller:\r\n  ros__parameters:\r\n    initial_state: {start}\r\n"
    (graph.folder / "mine.yaml").write_text(text, encoding="utf-16")
    arguments = "params_file:=mine.yaml", "namespace:=lab", "bag:=bag", "set:=trigger.samples=3"
    assert graph.wait_for_exit(launch(model, *arguments)) == 0
    run = read_runs(graph.folder / "bag")["/lab"]
    assert summarize(run).reached and run.parameters["plant.model"] == model
    assert run.reports[0].state[0] == {"vehicle": -2, "pendulum": 0.3}[model]
    assert len(run.packets[0].durations) == 3


def test_a_fleet_launch_parks_every_robot(graph, launch):
    process = launch("fleet", "count:=3", "set:=goal=[0.8, 0, 0];fleet.spread=0.1")
    assert graph.wait_for_exit(process, 90) == 0
    assert "3 of 3 plants arrived" in process.output


@pytest.mark.parametrize(
    ("name", "argument", "cause"),
    [
        ("vehicle", "set:=trigger.sampels=3", "did you mean trigger.samples"),
        ("vehicle", "bag:=.", "exists"),
        ("plant_driver", "controller:=false", "give params_file"),
        ("fleet", "count:=many", "count must be"),
        ("robot", "odom_topic:=odom filtered", "odom_topic must be"),
    ],
)
def test_bad_input_stops_a_launch_before_any_node_starts(graph, launch, name, argument, cause):
    process = launch(name, argument)
    assert graph.wait_for_exit(process) != 0
    assert cause in process.output and "process started" not in process.output


@pytest.mark.parametrize(
    ("name", "argument", "node"),
    [
        ("vehicle", "set:=run.time_limit=1", "plant"),
        ("turtlebot", "set:=run.time_limit=1", "driver"),
        ("robot", "goal:=[1, 2]", "driver"),
        ("controller", "set:=cost.state_weight=[1, 2]", "controller"),
    ],
)
def test_a_failed_run_or_refused_parameters_fail_the_launch(graph, launch, name, argument, node):
    process = launch(name, argument)
    assert graph.wait_for_exit(process) != 0
    assert f": {node}-" in process.output and "Traceback" not in process.output


def test_an_interrupt_is_no_failure(graph, launch):
    process = launch("vehicle", "set:=run.stop_at_goal=false")
    graph.wait(lambda: "is ready" in process.output)
    assert process.end(signal.SIGINT) == 0


def test_the_rigs_launch_renames_its_topics(graph, launch):
    inputs = graph.listen(Float64MultiArray, "/effort/commands", 10)
    sensor = graph.node.create_publisher(Float64MultiArray, "/sensors", 1)
    graph.node.create_timer(0.02, lambda: sensor.publish(Float64MultiArray(data=[2.0])))
    model = "set:=plant.A=[-1];plant.B=[1];input.upper=[1];initial_state=[2]"
    topics = "measurement_topic:=sensors", "input_topic:=/effort/commands"
    process = launch("plant_driver", model, *topics)
    graph.wait(lambda: inputs and inputs[-1].data[0] < 0 and "#1" in process.output)
    assert process.end(signal.SIGINT) == 0
