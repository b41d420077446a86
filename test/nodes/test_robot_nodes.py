"""The robot's real nodes, as an operator uses them."""

import json
import math
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped, TransformStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry, Path
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import ReliabilityPolicy
from robot_graph import (
    BURGER,
    CRUISE,
    FAR_GOAL,
    ZERO,
    Base,
    Cruise,
    cruising,
    let_pass,
    next_commands,
    stands,
    wait_for_log,
)
from robot_rig import is_parked
from sensor_msgs.msg import LaserScan
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from stmpc_ros.nodes.common.topics import FRESH


def goal_sender(graph):
    publisher = graph.node.create_publisher(PoseStamped, "goal_pose", 1)
    graph.wait(publisher.get_subscription_count)

    def send(x, y, yaw, frame):
        message = PoseStamped()
        message.header.frame_id = frame
        message.pose.position.x, message.pose.position.y = x, y
        message.pose.orientation.z, message.pose.orientation.w = (
            math.sin(yaw / 2),
            math.cos(yaw / 2),
        )
        publisher.publish(message)

    return send


def wait_for_goal(graph, controller, goal):
    graph.wait(lambda: controller.reports and controller.reports[-1].goal == pytest.approx(goal))


def test_stmpc_run_parks_each_robot(graph):
    def start(model, *keys):
        options = [part for key in ("goal=[0.5, 0, 0]", *keys) for part in ("--set", key)]
        command = sys.executable, "-m", "stmpc_ros.cli", "run", model, "--json", *options
        run = graph.spawn(*command, environment={"ROS_DOMAIN_ID": ""})  # each finds its own
        # Fifteen nodes that load at once would starve the tests that run beside this one.
        graph.wait(lambda: "controller is ready" in run.output or run.poll() is not None)
        return run

    runs = [
        start("turtlebot4"),
        start("turtlebot3_waffle", "robot.cmd_vel_type=twist"),
        start("turtlebot3_burger", "link.delay=0.2", "link.repeat=1"),
    ]
    for run in runs:
        assert graph.wait_for_exit(run, 120) == 0, run.output
        assert "Traceback" not in run.output
    summaries = [json.loads(run.output.splitlines()[-1]) for run in runs]
    for summary in summaries:
        assert is_parked(summary["final_state"], (0.5, 0.0, 0.0))
        assert summary["packets"] >= 1
    over_the_bad_link = summaries[-1]
    assert min(over_the_bad_link["round_trips"]) >= 0.4
    assert over_the_bad_link["reports"] > over_the_bad_link["transmissions"]


def test_an_emulated_run_that_is_blocked_gives_up_with_the_reason(graph):
    keys = {"robot.emulated": True, "base.obstacles": [0.35, 0, 0.1], "run.time_limit": 1.0}
    Cruise(graph)
    graph.start("base", FAR_GOAL | keys)
    driver = graph.start("driver", FAR_GOAL | keys)
    assert graph.wait_for_exit(driver) == 1
    assert "run.time_limit, 1 s (scan shows an obstacle ahead)" in driver.output


def test_an_emulated_run_never_drives_another_base(graph):
    base, controller = Base(graph), Cruise(graph)
    driver = graph.start("driver", FAR_GOAL | {"robot.emulated": True})
    graph.wait(lambda: "odom must come from /base alone" in driver.output)
    assert stands(graph, base, 1.5)
    assert not controller.reports


@pytest.mark.parametrize(
    ("model", "keys", "kind", "reliability", "body"),
    [
        ("turtlebot3_burger", {"robot.cmd_vel_type": "twist"}, Twist, "RELIABLE", "base_footprint"),
        ("turtlebot4", {}, TwistStamped, "BEST_EFFORT", "base_link"),
    ],
)
def test_the_emulated_base_has_the_robots_interface(graph, model, keys, kind, reliability, body):
    graph.start("base", {"plant.model": model} | keys)
    odometry, scans = graph.listen(Odometry, "odom", FRESH), graph.listen(LaserScan, "scan", FRESH)
    graph.wait(lambda: odometry and scans)
    (reader,) = graph.wait(lambda: graph.node.get_subscriptions_info_by_topic("/cmd_vel"))
    (writer,) = graph.node.get_publishers_info_by_topic("/odom")
    assert reader.topic_type == f"geometry_msgs/msg/{kind.__name__}"
    assert reader.qos_profile.reliability == ReliabilityPolicy[reliability]
    assert writer.qos_profile.reliability == ReliabilityPolicy[reliability]
    assert (odometry[0].header.frame_id, odometry[0].child_frame_id) == ("odom", body)
    topics = {name for name, _ in graph.node.get_topic_names_and_types()}
    assert topics - {"/rosout", "/parameter_events", "/base_contacts"} == {
        "/cmd_vel",
        "/odom",
        "/scan",
    }


def test_the_services_and_an_obstacle_stop_and_resume_the_robot(graph):
    driver, base, _ = cruising(graph, {"robot.diagnostics": True})
    health = graph.listen(DiagnosticArray, "/diagnostics", FRESH)
    assert graph.call(Trigger, "stop", Trigger.Request()).success
    graph.wait(lambda: base.command == ZERO)
    assert stands(graph, base)
    graph.wait(lambda: health and "stopped on request" in health[-1].status[0].message)
    assert health[-1].status[0].level == DiagnosticStatus.WARN
    assert graph.call(Trigger, "resume", Trigger.Request()).success
    graph.wait(lambda: base.command == CRUISE)

    base.body.world.obstacles = np.array([[base.body.pose[0] + 0.45, 0.0, 0.1]])
    wait_for_log(graph, driver, "scan shows an obstacle ahead")
    assert "obstacle" in graph.call(Trigger, "resume", Trigger.Request()).message
    graph.wait(lambda: base.command == ZERO)
    base.body.world.obstacles = np.empty((0, 3))
    graph.wait(lambda: base.command == CRUISE)


def test_goals_come_from_the_parameter_and_from_goal_pose(graph):
    base, controller = Base(graph), Cruise(graph)
    driver = graph.start("driver", FAR_GOAL | {"robot.wait_for_goal": True})
    send = goal_sender(graph)
    graph.wait(lambda: "waiting for a goal" in driver.output)
    send(math.nan, 0.0, 0.0, "odom")
    graph.wait(lambda: "refused: its pose is not finite" in driver.output)
    send(9.0, 9.0, 0.0, "map")
    graph.wait(lambda: "'map'" in driver.output)
    assert not graph.set_parameter("driver", "goal", [1.0, 2.0]).successful
    assert not graph.set_parameter("driver", "goal", [1e12, 0.0, 0.0]).successful
    loaded = [Parameter(key, value=value).to_parameter_msg() for key, value in FAR_GOAL.items()]
    graph.call(SetParameters, "/driver/set_parameters", SetParameters.Request(parameters=loaded))
    assert stands(graph, base)
    assert not controller.reports

    assert graph.set_parameter("driver", "goal", FAR_GOAL["goal"]).successful  # its old value
    wait_for_goal(graph, controller, FAR_GOAL["goal"])
    for goal, frame in (((1.0, 2.0, 3.0), "odom"), ((2.0, -1.0, -1.0), "")):
        send(*goal, frame)
        wait_for_goal(graph, controller, goal)
    assert graph.set_parameter("driver", "goal", [4.0, 0.0, 1.0]).successful
    wait_for_goal(graph, controller, (4.0, 0.0, 1.0))


@pytest.mark.skipif(find_spec("tf2_ros") is None, reason="tf2_ros is not installed")
def test_a_goal_in_another_frame_is_transformed_while_the_commands_go_on(graph):
    from tf2_ros import StaticTransformBroadcaster

    _, base, controller = cruising(graph)
    assert not graph.node.count_subscribers("/tf")
    goal_sender(graph)(3.0, 2.0, 0.0, "map")
    graph.wait(lambda: graph.node.count_subscribers("/tf"))
    assert next_commands(graph, base, 10) == {CRUISE}
    transform = TransformStamped(child_frame_id="odom")
    transform.header.frame_id = "map"
    transform.transform.translation.x = 1.0
    transform.transform.rotation.z = transform.transform.rotation.w = math.sqrt(0.5)
    StaticTransformBroadcaster(graph.node).sendTransform(transform)
    wait_for_goal(graph, controller, (2.0, -2.0, -math.pi / 2))
    graph.wait(lambda: not graph.node.count_subscribers("/tf"))


def test_the_workstation_learns_how_each_goal_ended(graph):
    base = Base(graph)
    base.body.world.low_obstacles = np.array([[0.9, 0.0, 0.1]])
    controller = graph.start("controller", BURGER)
    driver = graph.start("driver", BURGER | {"goal": [0.3, 0.0, 0.0]})
    health = graph.listen(DiagnosticArray, "/diagnostics", FRESH)
    graph.wait(lambda: "The robot has arrived at goal 1 [0.3, 0, 0]" in controller.output)
    let_pass(graph, 0.7)
    sent = len(base.commands)
    let_pass(graph, 0.5)
    assert len(base.commands) == sent  # cmd_vel is free for others
    goal_sender(graph)(2.0, 0.0, 0.0, "odom")
    graph.wait(lambda: "given up on goal 2 [2, 0, 0]: the odometry does not" in controller.output)
    graph.wait(lambda: health and "given up on goal 2" in health[-1].status[0].message)
    assert health[-1].status[0].level == DiagnosticStatus.ERROR
    assert graph.call(Trigger, "resume", Trigger.Request()).success
    assert driver.end() == 0
    graph.wait(lambda: "the driver was shut down" in controller.output)


def test_watching_adds_no_traffic_from_the_robot(graph):
    Base(graph)
    for name in ("controller", "watchdog", "driver"):
        graph.start(name, BURGER)
    watched = {
        "/planned_path": Path,
        "/transmissions": MarkerArray,
        "/diagnostics": DiagnosticArray,
    }
    seen = [
        graph.listen(kind, topic, *[FRESH] * (kind is DiagnosticArray))
        for topic, kind in watched.items()
    ]
    graph.wait(lambda: all(seen))
    offered = {
        topic
        for node in ("driver", "watchdog")
        for topic, _ in graph.node.get_publisher_names_and_types_by_node(node, "/")
    }
    own = {"/cmd_vel", "/driver_heartbeat", "/plant_state", "/robot_status", "/itinerary"}
    own |= {"/driver_idle", "/watchdog_ready", "/base_description", "/estimate"}
    assert offered - {"/rosout", "/parameter_events"} == own
