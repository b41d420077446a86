"""The real nodes with a base that is not ours, in the set-ups that robots come with."""

import shutil
import signal
import socket
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml
from geometry_msgs.msg import PoseStamped, TransformStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python

from stmpc_ros.cli.processes import node_command
from stmpc_ros.config.settings import load_settings
from stmpc_ros.nodes.common.topics import COMPLETE, FRESH
from stmpc_ros.nodes.main import NODES

BURGER = {"plant.model": "turtlebot3_burger"}
FAR = BURGER | {"goal": [3.0, 0.0, 0.0]}

needs_tf = pytest.mark.skipif(find_spec("tf2_ros") is None, reason="tf2_ros is not installed")


def plain_base(graph, *arguments):
    base = graph.spawn(sys.executable, find_spec("plain_base").origin, *arguments)
    graph.wait(lambda: "ready" in base.output)
    return base


def motion(base):
    return base.output.split()[-1]


def use_discovery_server(graph):
    """All that the graph starts from now on is a plain client of a server on loopback."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    name = "fast-discovery-server"
    program = shutil.which(name, path=Path(sys.executable).parent) or name
    usage = subprocess.run([program, "-h"], capture_output=True, text=True)
    is_version_3 = "command index" in usage.stdout + usage.stderr  # where 42 means a server
    graph.spawn(program, *([42] if is_version_3 else ["-i", 0]), "-l", "127.0.0.1", "-p", port)
    graph.environment |= {"ROS_DISCOVERY_SERVER": f"127.0.0.1:{port}", "ROS_SUPER_CLIENT": "False"}


def drives_and_is_guarded(graph, base):
    graph.start("controller", FAR)
    watchdog, driver = graph.start("watchdog", FAR), graph.start("driver", FAR)
    graph.wait(lambda: "Watching" in watchdog.output and "reach the base" in watchdog.output)
    graph.wait(lambda: motion(base) == "moving")
    driver.kill()
    graph.wait(lambda: motion(base) == "standing", 10)


@pytest.mark.parametrize(("kind", "other"), [("Twist", "TwistStamped"), ("TwistStamped", None)])
def test_a_plain_client_of_a_discovery_server_drives_and_is_guarded(graph, kind, other):
    use_discovery_server(graph)
    base = plain_base(graph, kind, "odom")
    if other:
        plain_base(graph, other)
    drives_and_is_guarded(graph, base)
    assert not graph.node.count_publishers("/odom")  # so the server was the only way


def test_a_base_of_two_nodes_is_told_from_another_reader(graph):
    base, other = plain_base(graph, "TwistStamped", "odom"), plain_base(graph, "Twist")
    drives_and_is_guarded(graph, base)
    assert "moving" not in other.output


def test_a_base_is_told_from_another_reader_when_a_filter_writes_odom(graph):
    base, _ = plain_base(graph, "Twist", "wheel/odom"), plain_base(graph, "TwistStamped")
    filtered = graph.node.create_publisher(Odometry, "odom", 10)
    graph.node.create_subscription(Odometry, "wheel/odom", filtered.publish, 10)
    drives_and_is_guarded(graph, base)


@pytest.mark.parametrize(("rate", "speed"), [(10, 0.25), (1, 1), (20, 3)])
def test_any_clock_drives_without_a_halt_and_a_pause_stops_the_robot(graph, rate, speed):
    base = plain_base(graph, "TwistStamped", "odom", f"clock:={rate},{speed}")
    controller = graph.start("controller", FAR)
    graph.wait(lambda: "is ready" in controller.output)
    driver = graph.start(
        "driver", FAR | {"use_sim_time": True, "safety.odom_timeout": 0.5 * max(speed, 1)}
    )
    graph.wait(lambda: motion(base) == "moving")
    poses = graph.listen(Odometry, "odom", FRESH)
    graph.wait(lambda: poses and poses[-1].pose.pose.position.x > 0.4 * speed)
    assert base.output.count("standing") == 0, driver.output
    base.send_signal(signal.SIGUSR1)
    graph.wait(lambda: motion(base) == "standing", 10)
    graph.wait(lambda: "/clock is missing or has stopped" in driver.output.splitlines()[-1])
    base.send_signal(signal.SIGUSR1)
    graph.wait(lambda: motion(base) == "moving")


def dump(graph, node):
    """What `ros2 param dump` prints."""
    listed = graph.call(ListParameters, f"{node}/list_parameters", ListParameters.Request())
    request = GetParameters.Request(names=listed.result.names)
    values = graph.call(GetParameters, f"{node}/get_parameters", request).values
    tree = {}
    for name, value in zip(request.names, values, strict=True):
        *groups, leaf = name.split(".")
        branch = tree
        for group in groups:
            branch = branch.setdefault(group, {})
        branch[leaf] = parameter_value_to_python(value)
    return yaml.dump({node: {"ros__parameters": tree}}, default_flow_style=False)


@pytest.mark.parametrize("name", NODES)
def test_the_dump_of_a_node_gives_its_settings_again(graph, name):
    first, file = graph.folder / "first.yaml", graph.folder / "dump.yaml"
    model = "vehicle\nrig.joints: [a, b]" if name == "plant_driver" else "turtlebot4"
    keys = "record.bag: bag\ninput.upper: [0.2, 1]\ncontrolled_states: [0, 1]"
    first.write_text(f"plant.model: {model}\n{keys}")
    expected = load_settings(first)
    graph.spawn(*node_command(name, "-p", f"params_file:={first}", "-r", "__ns:=/a"))
    file.write_text(dump(graph, f"/a/{name}"))
    first.unlink()
    assert load_settings(file) == expected
    if name == "watchdog":  # through ROS's own parser too
        again = graph.folder / "again.yaml"
        file.write_text(file.read_text().replace("/a/watchdog", "/b/watchdog"))
        graph.spawn(*node_command(name, "--params-file", file, "-r", "__ns:=/b"))
        again.write_text(dump(graph, "/b/watchdog"))
        assert load_settings(again) == expected


def stream_transform(graph, topic, parent, x):
    from tf2_msgs.msg import TFMessage

    transform = TransformStamped(child_frame_id="odom")
    transform.header.frame_id, transform.transform.translation.x = parent, x
    publisher = graph.node.create_publisher(TFMessage, topic, 10)

    def send():
        transform.header.stamp = graph.node.get_clock().now().to_msg()
        publisher.publish(TFMessage(transforms=[transform]))

    graph.node.create_timer(0.1, send)


@needs_tf
@pytest.mark.parametrize(
    ("own_root", "expected"),
    [("map", "New goal: [2.0,"), (None, "New goal: [-4.0,"), ("dock", "/tb4/tf or /tf has no")],
)
def test_a_stream_of_goals_in_map_uses_the_robots_own_transforms(graph, own_root, expected):
    stream_transform(graph, "/tf", "map", 7.0)
    if own_root:
        stream_transform(graph, "/tb4/tf", own_root, 1.0)
    driver = graph.start("driver", BURGER, "-r", "__ns:=/tb4")
    goal = PoseStamped()
    goal.header.frame_id, goal.pose.position.x = "map", 3.0
    publisher = graph.node.create_publisher(PoseStamped, "/tb4/goal_pose", 1)
    graph.node.create_timer(0.05, lambda: publisher.publish(goal))
    graph.wait(lambda: "New goal" in driver.output or "refused" in driver.output)
    assert expected in driver.output


@needs_tf
def test_rviz_gets_its_fixed_frame_from_the_controller(graph):
    from tf2_msgs.msg import TFMessage

    messages = graph.listen(TFMessage, "/tb3/rviz/tf_static", COMPLETE)
    graph.start("controller", BURGER | {"robot.odom_frame": "tb3/odom"}, "-r", "__ns:=/tb3")
    (transform,) = graph.wait(lambda: messages)[0].transforms
    assert (transform.header.frame_id, transform.transform.rotation.w) == ("tb3/odom", 1)
