"""A rig, references and parameters over real DDS."""

import math
import re
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path as PathMessage
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from stmpc_ros import msg
from stmpc_ros.analysis.summary import summarize
from stmpc_ros.bags.reader import read_runs
from stmpc_ros.cli import main
from stmpc_ros.config.settings import flatten, load_settings

EXAMPLES = Path(__file__).parents[2] / "examples" / "rig"
CART = {
    "plant.A": [0.0, 1.0, 0.0, 0.0],
    "plant.B": [0.0, 1.0],
    "input.upper": [4.0],
    "controlled_states": [0],
    "ocp.horizon": 4.0,
    "ocp.compile": False,
    "link.margin": 0.4,
}


def test_a_mujoco_cart_pole_is_moved_on_few_packets_and_recorded(graph):
    bag, keys = graph.folder / "bag", {"use_sim_time": True, "ocp.compile": False}
    parameters = flatten(
        load_settings(EXAMPLES / "cart_pole.yaml", keys | {"record.bag": str(bag)})
    )
    joints = graph.listen(JointState, "/joint_states", 10)
    trace = graph.listen(msg.PlantTrace, "/plant_trace")
    nodes = [graph.start(name, parameters) for name in ("recorder", "controller", "plant_driver")]
    graph.wait(lambda: "ready" in nodes[1].output and graph.node.count_publishers("/input"))
    rig = graph.spawn(sys.executable, EXAMPLES / "mujoco_rig.py", 0.4)
    graph.wait(lambda: len(trace) > 150 and trace[-1].status >= msg.PlantTrace.STATUS_LOCAL)
    assert graph.set_parameter("plant_driver", "goal", [1.0, 0.0, 0.0, 0.0]).successful
    graph.wait(lambda: trace[-1].state[0] > 0.5 and trace[-1].status == trace[-1].STATUS_ARRIVED)

    assert joints[-1].position[0] == pytest.approx(1.0, abs=0.03)
    assert max(abs(each.position[1]) for each in joints) < 0.4
    assert nodes[0].end(signal.SIGTERM) == 0
    assert rig.end() == 0 and "Traceback" not in rig.output
    summary = summarize(read_runs(bag)["/"])
    assert 0 < summary.packets < len(trace) / 20 and summary.estimated_load
    assert main(["report", str(bag), "-o", str(graph.folder / "page.html")]) == 0


def test_a_rig_gets_its_safe_input_without_good_measurements_and_at_the_end(graph):
    inputs = graph.listen(Float64MultiArray, "/input", 100)
    sensor = graph.node.create_publisher(Float64MultiArray, "/measurement", 1)
    driver = graph.start("plant_driver", CART | {"rig.safe_input": [0.5]})
    values = []
    graph.node.create_timer(0.02, lambda: values and sensor.publish(Float64MultiArray(data=values)))
    for fault, words in [([math.nan, 0.0], "NaN"), ([1.0], "wrong size"), ([], "have stopped")]:
        values[:] = [1.0, 0.0]
        graph.wait(lambda: inputs and inputs[-1].data[0] < 0)  # the local law pulls it back
        values[:] = fault
        graph.wait(lambda words=words: words in driver.output and inputs[-1].data[0] == 0.5)
    assert re.search(r"\[WARN\] .* \[plant_driver\]: The rig gets its safe input", driver.output)
    values[:] = [1.0, 0.0]
    graph.wait(lambda: inputs[-1].data[0] < 0)
    assert driver.end() == 0
    graph.wait(lambda: inputs[-1].data[0] == 0.5)


def test_a_plant_takes_new_parameters_and_follows_a_joint_trajectory(graph):
    parameters = CART | {"initial_state": [0.0, 0.0], "reference.tolerance": [0.04]}
    # A search may use its whole budget, and a packet that came late would cost a catching up.
    parameters |= {"link.margin": 1.2, "trigger.compute_budget": 0.2}
    trace = graph.listen(msg.PlantTrace, "/plant_trace")
    estimates = graph.listen(msg.Estimate, "/estimate")
    publisher = graph.node.create_publisher(JointTrajectory, "/reference", 1)
    controller, _ = (graph.start(name, parameters) for name in ("controller", "plant"))
    graph.wait(lambda: trace and trace[-1].status == msg.PlantTrace.STATUS_ARRIVED)
    assert not graph.set_parameter("plant", "plant.parameters", [1.0, 2.0]).successful
    assert graph.set_parameter("plant", "plant.parameters", [0.5]).successful
    graph.wait(lambda: estimates and publisher.get_subscription_count())
    assert list(estimates[-1].parameters) == [0.5]

    def trajectory(*positions):
        points = [
            JointTrajectoryPoint(positions=each, time_from_start=Duration(sec=3 + 3 * index))
            for index, each in enumerate(positions)
        ]
        return JointTrajectory(points=points)

    publisher.publish(trajectory([0.0], [math.nan]))
    graph.wait(lambda: "refused: the reference has a point that is NaN" in controller.output)
    publisher.publish(trajectory([0.0], [0.9]))
    graph.wait(lambda: trace[-1].state[0] > 0.5 and trace[-1].status == trace[-1].STATUS_ARRIVED)
    assert trace[-1].state[0] == pytest.approx(0.9, abs=0.05)
    on_the_ramp = [row.state[1] for row in trace if 0.3 < row.state[0] < 0.6]
    assert np.mean(on_the_ramp) == pytest.approx(0.3, abs=0.08)


def test_a_waiting_robot_follows_a_stamped_path(graph):
    bag = graph.folder / "bag"
    parameters = {"plant.model": "turtlebot3_burger", "robot.emulated": True, "ocp.compile": False}
    parameters |= {
        "robot.wait_for_goal": True,
        "reference.tolerance": [0.08],
        "record.bag": str(bag),
    }
    trace = graph.listen(msg.PlantTrace, "/plant_trace")
    publisher = graph.node.create_publisher(PathMessage, "/reference", 1)
    recorder, *_ = (
        graph.start(n, parameters) for n in ("recorder", "controller", "base", "driver")
    )
    graph.wait(lambda: trace and publisher.get_subscription_count())
    path, start = PathMessage(), graph.node.get_clock().now().nanoseconds / 1e9 + 2
    for time in np.arange(0, 6.1, 0.5).tolist():
        path.poses.append(pose := PoseStamped())
        pose.header.stamp = Time(nanoseconds=int((start + time) * 1e9)).to_msg()
        pose.pose.position.x, pose.pose.position.y = 0.1 * time, 0.008 * time**2
    publisher.publish(path)
    graph.wait(lambda: trace[-1].state[0] > 0.4 and trace[-1].status == trace[-1].STATUS_ARRIVED)

    assert list(trace[-1].state[:2]) == pytest.approx([0.6, 0.288], abs=0.06)
    assert recorder.end(signal.SIGTERM) == 0
    summary = summarize(read_runs(bag)["/"])
    assert summary.reached and summary.tracking_error < 0.08 and summary.packets < 8
