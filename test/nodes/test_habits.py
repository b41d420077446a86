"""What Gazebo, Nav2's panel and other localisers do beside our nodes."""

import re
import signal
import sys
import time
from importlib.util import find_spec

import pytest
import rclpy
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Path
from rclpy.qos import qos_profile_sensor_data
from robot_graph import BURGER, CRUISE, FAR_GOAL, ZERO, Base, Cruise, let_pass
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Bool, Header, String
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from stmpc_ros.nodes.common.poses import path_message, pose_message
from stmpc_ros.nodes.driver.localisation import AMCL_QOS

HAS_TF = find_spec("tf2_ros") is not None
ON_A_MAP = BURGER | {"navigation.map": "not read by the driver.yaml"}


def estimate(*pose):
    message = PoseWithCovarianceStamped(header=Header(frame_id="map"))
    message.pose.pose = pose_message(pose)
    return message


def unanswered(graph, keys):
    """A driver that stands and keeps reporting, and a wait for the x that it reports."""
    Base(graph)
    controller = Cruise(graph)
    controller.is_answering, reports = False, controller.reports

    def is_at(x):
        graph.wait(lambda: reports and reports[-1].state[0] == pytest.approx(x, abs=0.02))

    return graph.start("driver", keys), is_at


class SimulatorClock:
    def __init__(self, graph):
        self.began, self._publisher = 0, graph.node.create_publisher(Clock, "/clock", 1)
        self.timer = graph.node.create_timer(0.02, self._tick)

    def _tick(self):
        now = Clock()
        now.clock.sec, now.clock.nanosec = divmod(time.monotonic_ns() - self.began, 10**9)
        self._publisher.publish(now)


def cartographer(graph):
    node = rclpy.create_node("cartographer_node", context=graph.node.context, enable_rosout=False)
    graph.callback(node.destroy_node)
    return node


def publish(graph, topic, message, qos=1):
    publisher = graph.node.create_publisher(type(message), topic, qos)
    graph.wait(publisher.get_subscription_count)
    publisher.publish(message)
    return publisher


def test_the_watchdog_leaves_the_clock_and_a_base_at_rest_alone(graph):
    base, _, keys = Base(graph), Cruise(graph), FAR_GOAL | {"use_sim_time": True}
    SimulatorClock(graph)
    watchdog, driver = graph.start("watchdog", keys), graph.start("driver", keys)
    graph.wait(lambda: "Watching" in watchdog.output and base.command == CRUISE)
    readers = graph.node.get_subscriptions_info_by_topic
    graph.wait(lambda: [each.node_name for each in readers("/clock")] == ["driver"])

    idle = graph.listen(Bool, "driver_idle", qos_profile_sensor_data)
    graph.call(Trigger, "stop", Trigger.Request())
    idle.clear()
    graph.wait(lambda: len(idle) > 3 and all(each.data for each in idle[-3:]))
    alarms = watchdog.output.count("gone silent")
    driver.end(signal.SIGKILL)
    let_pass(graph, 0.1)
    assert base.command == ZERO
    sent = len(base.commands)
    let_pass(graph, 0.8)
    assert watchdog.end() == 0
    let_pass(graph, 0.2)
    assert (len(base.commands), watchdog.output.count("gone silent")) == (sent, alarms)


def test_a_pause_undoes_no_arrival_and_a_reference_is_stamped_on_the_clock_after_a_reset(graph):
    Base(graph)
    clock, keys = SimulatorClock(graph), BURGER | {"use_sim_time": True, "goal": [0.0, 0.0, 0.0]}
    controller, driver = graph.start("controller", keys), graph.start("driver", keys)
    graph.wait(lambda: "has arrived" in controller.output)
    clock.timer.cancel()
    let_pass(graph, 0.7)
    assert "/clock" not in driver.output.partition("The goal is reached")[2]

    clock.began = time.monotonic_ns()
    clock.timer.reset()
    let_pass(graph, 0.3)
    reference = path_message(Header(), [(0.0, 0.0, 0.0), (1.0, 0.0, 0.0)])
    for pose, second in zip(reference.poses, (1, 1000), strict=True):
        pose.header = Header(stamp=Time(sec=second))
    publish(graph, "reference", reference)
    lasts = graph.wait(lambda: re.search(r"lasts until (\S+) s|refused", controller.output))
    assert 900 < float(lasts[1]) <= 1000


def test_a_forgotten_use_sim_time_is_named_once_and_the_panels_markers_get_their_topic(graph):
    driver, _ = unanswered(graph, BURGER | {"robot.wait_for_goal": True})
    graph.wait(lambda: graph.node.count_subscribers("waypoints"))
    assert "use_sim_time" not in driver.output
    graph.node.create_publisher(Clock, "/clock", 1)
    panel = graph.node.create_publisher(MarkerArray, "waypoints", 1)
    graph.wait(lambda: "use_sim_time is not set" in driver.output)
    graph.wait(lambda: not graph.node.count_subscribers("waypoints"))
    publish(graph, "goal_path", path_message(Header(), [(1.0, 0.5, 0.0)]))
    graph.wait(lambda: "New goal: [1.0, 0.5" in driver.output)
    graph.node.destroy_publisher(panel)
    publish(graph, "waypoints", Path())
    graph.wait(lambda: "the goal was cancelled" in driver.output)
    assert driver.output.count("use_sim_time is not set") == 1


def test_an_initial_pose_that_the_localiser_does_not_answer_is_taken(graph):
    driver, is_at = unanswered(graph, ON_A_MAP | {"navigation.odom_origin": [1.0, 0.0, 0.0]})
    is_at(1.0)
    publish(graph, "amcl_pose", estimate(2.0, 0.0, 0.0), AMCL_QOS)  # DDS goes on listing it
    is_at(2.0)
    publish(graph, "initialpose", estimate(3.0, 0.0, 0.0))
    is_at(3.0)
    assert "has not answered" in driver.output


@pytest.mark.skipif(HAS_TF, reason="tf2_ros is installed")
def test_without_tf2_a_robot_stands_for_a_localiser_that_gives_only_transforms(graph):
    driver, _ = unanswered(graph, BURGER | {"navigation.avoid": True})
    mapper = cartographer(graph)
    mapper.create_subscription(LaserScan, "scan", lambda _: None, qos_profile_sensor_data)
    mapper.create_publisher(String, "/tf", 1)  # only the name of the topic counts
    graph.wait(lambda: "still: /cartographer_node gives the robot's pose only on" in driver.output)


@pytest.mark.skipif(not HAS_TF, reason="tf2_ros is not installed")
def test_a_localiser_on_another_machine_is_followed_on_tf_until_it_falls_silent(graph):
    from tf2_ros import TransformBroadcaster

    Base(graph)
    controller = Cruise(graph)
    controller.is_answering, reports = False, controller.reports
    nothing_is_on_board = """
from stmpc_ros.nodes.driver import localisation
from stmpc_ros.nodes.main import main
localisation.is_tf_on_board = lambda node: False
main("driver")
"""
    keys = "-p", "plant.model:=turtlebot3_burger", "-p", "navigation.avoid:=true"
    graph.spawn(sys.executable, "-c", nothing_is_on_board, "--ros-args", *keys)
    mapper = cartographer(graph)
    broadcaster = TransformBroadcaster(mapper)
    link = TransformStamped(header=Header(frame_id="map"), child_frame_id="odom")
    link.transform.translation.x = 2.0

    def broadcast():
        link.header.stamp = mapper.get_clock().now().to_msg()
        broadcaster.sendTransform(link)

    timer = graph.node.create_timer(0.05, broadcast)
    graph.wait(lambda: len(reports) > 2)
    assert not graph.node.count_subscribers("/tf")
    mapper.create_subscription(LaserScan, "scan", lambda _: None, qos_profile_sensor_data)
    graph.wait(lambda: reports[-1].state[0] == pytest.approx(2.0, abs=0.02))

    place = publish(graph, "initialpose", estimate(3.0, 0.0, 0.0))
    let_pass(graph, 4.0)
    assert all(report.state[0] < 2.1 for report in reports)
    timer.cancel()
    let_pass(graph, 0.5)
    place.publish(estimate(3.0, 0.0, 0.0))
    graph.wait(lambda: reports[-1].state[0] == pytest.approx(3.0, abs=0.02))
