"""Navigation on the real nodes."""

import json
import math
import sys
from functools import partial
from importlib.util import find_spec

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped
from lifecycle_msgs.srv import GetState
from nav_msgs.msg import OccupancyGrid, Path
from navigation_rig import drawn, saved
from rclpy.action import ActionClient
from robot_graph import BURGER, Base, Cruise, let_pass
from std_msgs.msg import Header

from stmpc_ros import msg
from stmpc_ros.analysis.summary import summarize
from stmpc_ros.bags.reader import read_runs
from stmpc_ros.nodes.common.poses import path_message, pose_message
from stmpc_ros.nodes.common.topics import COMPLETE, FRESH
from stmpc_ros.nodes.controller.view import LATEST
from stmpc_ros.nodes.driver.localisation import AMCL_QOS

NORTH = math.pi / 2
ON_A_MAP = BURGER | {"navigation.map": "not read by the driver.yaml", "robot.wait_for_goal": True}


def needs(package):
    return pytest.mark.skipif(find_spec(package) is None, reason=f"{package} is not installed")


def sender(graph, kind, topic, qos=1):
    publisher = graph.node.create_publisher(kind, topic, qos)
    graph.wait(publisher.get_subscription_count)
    return publisher.publish


def estimate(*pose, frame="map"):
    message = PoseWithCovarianceStamped(header=Header(frame_id=frame))
    message.pose.pose = pose_message(pose)
    return message


def goal(*pose, frame="map"):
    return PoseStamped(header=Header(frame_id=frame), pose=pose_message(pose))


class Unanswered:
    """A real driver whose base stands at the odometry's origin, so that it keeps reporting."""

    def __init__(self, graph, parameters):
        self._graph, self.base, self.controller = graph, Base(graph), Cruise(graph)
        self.base.body.world.obstacles = np.array([[0.0, 2.0, 0.5], [0.0, -2.0, 0.5]])
        self.controller.is_answering = False
        self.process = graph.start("driver", parameters)

    def reports(self, **fields):
        reports = self.controller.reports
        wanted = {name: pytest.approx(value, abs=0.02) for name, value in fields.items()}
        self._graph.wait(
            lambda: reports and all(getattr(reports[-1], k) == v for k, v in wanted.items())
        )

    def logs(self, text):
        self._graph.wait(lambda: text in self.process.output)


def test_a_trip_round_a_wall_and_an_unmapped_post_over_a_faulty_link(graph):
    world = saved(drawn(2.2, 1.4, (0.7, 0.8, 0.0, 0.55)), graph.folder / "map.yaml")
    keys = [f"navigation.map={world}", "initial_state=[0.3, 0.5, 0.6]", "goal=[1.85, 0.7, 0]"]
    keys += ["base.obstacles=[1.35, 0.65, 0.08]", "link.delay=0.1", "link.repeat=0.5"]
    command = [sys.executable, "-m", "stmpc_ros.cli", "run", "turtlebot3_burger", "--json"]
    run = graph.spawn(*command, *(f"--set={key}" for key in keys))
    poses = graph.listen(PoseWithCovarianceStamped, "amcl_pose", AMCL_QOS)
    routes, sketches = graph.listen(Path, "route", LATEST), graph.listen(msg.Sketch, "sketch")
    assert graph.wait_for_exit(run, 120) == 0, run.output
    summary = json.loads(run.output.splitlines()[-1])
    assert summary["collisions"] == 0 and summary["packets"] <= 10
    assert 0 < summary["least_clearance"] <= 0.3 - 0.124  # it starts that near a wall
    assert len(poses) > 3 and poses[-1].pose.pose.position.x > 1.2
    assert sketches[0].ranges and routes[0].header.frame_id == "map"
    assert max(each.pose.position.y for each in routes[0].poses) > 0.75


def test_a_run_on_real_nodes_knows_its_clearance(graph):
    keys = ["goal=[0.35, 0, 0]", "base.obstacles=[0.15, 0.6, 0.1]"]
    command = [sys.executable, "-m", "stmpc_ros.cli", "run", "turtlebot3_burger", "--json"]
    run = graph.spawn(*command, *(f"--set={key}" for key in keys))
    assert graph.wait_for_exit(run) == 0, run.output
    summary = json.loads(run.output.splitlines()[-1])
    assert summary["collisions"] == 0
    assert summary["least_clearance"] == pytest.approx(0.6 - 0.1 - 0.124, abs=0.01)


def test_both_logs_name_a_wrong_model_and_the_right_controller_then_takes_over(graph):
    keys = {"plant.model": "turtlebot3_waffle", "goal": [0.8, 0.0, 0.0]}
    base, driver = Base(graph, "turtlebot3_waffle"), graph.start("driver", keys)
    wrong, difference = graph.start("controller", BURGER), "0.238 on the robot and 0.124 on the"
    graph.wait(lambda: difference in driver.output and difference in wrong.output)
    assert set(base.commands) <= {(0.0, 0.0)}
    wrong.end()
    right = graph.start("controller", {"plant.model": "turtlebot3_waffle"})
    graph.wait(lambda: "The goal is reached" in driver.output)
    assert "radius of 0.238 m, and is led straight to its goals" in right.output


def test_a_burgers_controller_plans_for_a_waffle_that_navigates(graph):
    keys = {"plant.model": "turtlebot3_waffle", "navigation.avoid": True, "goal": [0.8, 0.0, 0.0]}
    Base(graph, "turtlebot3_waffle")
    driver, controller = graph.start("driver", keys), graph.start("controller", BURGER)
    graph.wait(lambda: "The goal is reached" in driver.output)
    assert "radius of 0.238 m, and is led round obstacles" in controller.output


@needs("tf2_msgs")
def test_the_lidars_mount_comes_from_the_static_transform(graph):
    from tf2_msgs.msg import TFMessage

    link = TransformStamped(header=Header(frame_id="base_link"), child_frame_id="odom")
    link.transform.translation.x = 0.05  # the scans of `Base` are in the frame "odom"
    link.transform.rotation.x, link.transform.rotation.w = 1.0, 0.0
    graph.node.create_publisher(TFMessage, "tf_static", LATEST).publish(
        TFMessage(transforms=[link])
    )
    Unanswered(graph, BURGER).logs("(0.050, 0.000) m, yaw 0.00, upside down")


def test_the_driver_takes_its_place_from_an_operator_until_a_localiser_speaks(graph):
    robot = Unanswered(graph, ON_A_MAP)
    send_goal = sender(graph, PoseStamped, "goal_pose")
    place = sender(graph, PoseWithCovarianceStamped, "initialpose")
    send_goal(goal(1.0, 0.0, 0.0, frame="odom"))
    robot.logs("not yet on the map")
    send_goal(goal(7.0, 8.0, 1.0))
    robot.logs("no pose in the map")
    place(estimate(1.0, 1.0, 0.0, frame="odom"))
    robot.logs("but navigation.frame is 'map'")
    assert not robot.controller.reports

    place(estimate(5.0, 6.0, NORTH))
    robot.reports(state=(5.0, 6.0, NORTH), goal=(7.0, 8.0, 1.0))
    send_goal(goal(1.0, 0.0, 0.0, frame="odom"))
    robot.reports(goal=(5.0, 7.0, NORTH))
    for topic, qos, x in (("amcl_pose", AMCL_QOS, 4.0), ("pose", 10, 3.0)):
        # Repeated, as a localiser does: a best-effort reader misses all until it finds the writer.
        send = sender(graph, PoseWithCovarianceStamped, topic, qos)
        timer = graph.node.create_timer(0.2, partial(send, estimate(x, 6.0, 0.0)))
        robot.reports(state=(x, 6.0, 0.0), goal=(5.0, 7.0, NORTH))
        timer.cancel()
    place(estimate(0.0, 0.0, 0.0))
    robot.logs("left to the localiser")
    assert not graph.node.count_subscribers("/tf")


def test_waypoints_come_from_the_parameter_a_path_and_an_order(graph):
    keys = {"navigation.avoid": True, "robot.wait_for_goal": True, "waypoints": [1.0, 1.0, 0.0]}
    robot, told = Unanswered(graph, BURGER | keys), graph.listen(msg.Itinerary, "itinerary")

    def goes_by(*places):
        graph.wait(lambda: told and tuple(told[-1].waypoints) == places)

    assert graph.set_parameter("driver", "goal", [3.0, 0.0, 0.0]).successful
    goes_by(1.0, 1.0)
    assert not graph.set_parameter("driver", "waypoints", [1.0, 2.0]).successful
    assert graph.set_parameter("driver", "waypoints", [2.0, -1.0, 0.0]).successful
    goes_by(2.0, -1.0)

    send = sender(graph, Path, "waypoints")
    path = path_message(Header(frame_id="map"), [(1.0, 0.5, 0.0), (2.0, 0.5, 0.0), (4.0, 1.0, 1.0)])
    send(path)
    goes_by(1.0, 0.5, 2.0, 0.5)
    robot.reports(goal=(4.0, 1.0, 1.0))
    path.poses[0].header = Header(frame_id="odom")
    send(path)
    robot.logs("more than one frame")
    send(Path())
    robot.logs("the goal was cancelled")

    receipts, order = (
        graph.listen(msg.OrderReceipt, "order_receipt", FRESH),
        msg.Order(id=7, frame="map", poses=[1.5, 0.0, 0.0, 2.0, 2.0, 0.0]),
    )
    give = sender(graph, msg.Order, "order", FRESH)
    graph.node.create_timer(0.1, lambda: give(order))
    graph.wait(lambda: len(receipts) >= 3)
    assert {(each.order_id, each.goal_id, each.refusal) for each in receipts} == {(7, 3, "")}
    goes_by(1.5, 0.0)


@needs("tf2_ros")
def test_the_driver_follows_map_to_odom_on_tf(graph):
    from tf2_ros import TransformBroadcaster

    robot = Unanswered(graph, ON_A_MAP | {"robot.wait_for_goal": False})
    link = TransformStamped(header=Header(frame_id="map"), child_frame_id="odom")
    link.transform.rotation.z = link.transform.rotation.w = math.sqrt(0.5)
    broadcaster = TransformBroadcaster(graph.node)

    def broadcast():
        link.header.stamp = graph.node.get_clock().now().to_msg()
        broadcaster.sendTransform(link)

    graph.node.create_timer(0.1, broadcast)
    for x in (2.0, 2.5):
        link.transform.translation.x = x
        robot.reports(state=(x, 0.0, NORTH))


def occupancy(grid, frame="map"):
    message = OccupancyGrid(header=Header(frame_id=frame), data=grid.cells.ravel().tolist())
    message.info.height, message.info.width = grid.cells.shape
    message.info.resolution = grid.resolution
    message.info.origin.position.x, message.info.origin.position.y = grid.origin
    return message


def test_the_controller_plans_on_a_map_that_grows_on_its_topic(graph):
    publish = graph.node.create_publisher(OccupancyGrid, "map", LATEST).publish
    small, grown = drawn(2.0, 2.0, (1.4, 1.6, 0.0, 1.2)), drawn(4.0, 2.0, (0.9, 1.0, 0.0, 1.3))
    publish(occupancy(small))  # before the controller is there
    controller = graph.start("controller", BURGER | {"navigation.avoid": True})
    shown, routes = graph.listen(OccupancyGrid, "planning_map", LATEST), []
    graph.node.create_subscription(Path, "route", routes.append, LATEST)
    packets = graph.listen(msg.ControlPacket, "control_packet")
    send, numbers = sender(graph, msg.PlantState, "plant_state", COMPLETE), iter(range(1, 999))

    def answer():
        count = len(packets)
        report = msg.PlantState(state=[0.4, 0.5, 0.0], goal=[1.5, 0.5, 0.0])
        while len(packets) == count:
            report.id = next(numbers)
            send(report)
            let_pass(graph, 0.5)
        return packets[-1]

    graph.wait(lambda: shown)
    assert answer().reason.startswith("goal occupied")
    broken = occupancy(grown)
    broken.info.width += 1
    publish(broken)
    graph.wait(lambda: "A map was refused" in controller.output)
    publish(occupancy(grown))
    graph.wait(lambda: len(shown) == 2)
    assert list(shown[-1].data) == grown.cells.ravel().tolist()
    graph.wait(lambda: answer().kind == msg.ControlPacket.KIND_PLANNED and routes)
    assert max(each.pose.position.y for each in routes[-1].poses) > 1.4


def test_a_simulated_fleet_passes_its_waypoint_and_a_post_that_only_the_lidar_sees(graph):
    keys = BURGER | {"fleet.plants": ["a", "b"], "record.bag": "bag", "link.margin": 0.5}
    keys |= {"navigation.map": saved(drawn(1.8, 1.4), graph.folder / "map.yaml")}
    keys |= {"initial_state": [0.3, 0.4, 0.7], "goal": [1.4, 0.4, -0.7]}
    keys |= {"waypoints": [0.85, 1.0, 0.0], "base.obstacles": [1.15, 0.72, 0.04]}
    graph.start("controller", keys)
    recorder, plants = graph.start("recorder", keys), graph.start("plant", keys)
    assert graph.wait_for_exit(plants, 120) == 0, plants.output
    recorder.end()
    runs = read_runs(graph.folder / "bag")
    assert sorted(runs) == ["/a", "/b"]
    for run in runs.values():
        assert summarize(run).reached and summarize(run).collisions == 0
        assert max(row.state[1] for row in run.trace) > 0.65


@needs("nav2_msgs")
def test_nav2s_actions_arrive_fail_and_are_cancelled(graph):
    from nav2_msgs.action import FollowWaypoints, NavigateThroughPoses, NavigateToPose

    keys = {"plant.model": "room", "robot.wait_for_goal": True, "robot.emulated": True}
    keys |= {"run.stop_at_goal": False, "link.loss": 0.2}
    for name in ("controller", "base", "driver"):
        graph.start(name, keys)
    to_pose = ActionClient(graph.node, NavigateToPose, "navigate_to_pose")
    through = ActionClient(graph.node, NavigateThroughPoses, "navigate_through_poses")
    tour = ActionClient(graph.node, FollowWaypoints, "follow_waypoints")
    # An answer also shows that the controller has discovered the clients, which came before.
    for name in ("amcl", "bt_navigator"):
        state = graph.call(GetState, f"{name}/get_state", GetState.Request()).current_state
        assert state.label == "active"
    graph.wait(lambda: all(client.server_is_ready() for client in (to_pose, through, tour)))
    feedback = []

    def done(future):
        graph.wait(future.done)
        return future.result()

    def begin(client, request):
        feedback.clear()
        return done(client.send_goal_async(request, feedback.append))

    assert not begin(through, NavigateThroughPoses.Goal()).accepted
    ended = done(begin(to_pose, NavigateToPose.Goal(pose=goal(-0.05, 1.0, 0.0))).get_result_async())
    assert (ended.status, ended.result.error_code) == (GoalStatus.STATUS_ABORTED, 206)
    poses = [goal(1.3, 0.8, 0.0), goal(-0.05, 1.0, 0.0)]
    ended = done(begin(through, NavigateThroughPoses.Goal(poses=poses)).get_result_async())
    assert (ended.status, ended.result.error_code) == (GoalStatus.STATUS_ABORTED, 306)
    assert not begin(tour, FollowWaypoints.Goal(poses=poses, goal_index=2)).accepted
    poses = [goal(-0.05, 1.0, 0.0), goal(0.8, 0.8, 0.0)]
    ended = done(begin(tour, FollowWaypoints.Goal(poses=poses)).get_result_async())
    missed = [(each.index, each.goal, each.error_code) for each in ended.result.missed_waypoints]
    assert (ended.status, missed) == (GoalStatus.STATUS_SUCCEEDED, [(0, poses[0], 206)])
    assert feedback[-1].feedback.current_waypoint == 1
    poses = [goal(1.3, 0.8, 0.0), goal(1.4, 1.2, 1.0)]
    ended = done(begin(through, NavigateThroughPoses.Goal(poses=poses)).get_result_async())
    assert ended.status == GoalStatus.STATUS_SUCCEEDED
    assert feedback[0].feedback.distance_remaining > feedback[-1].feedback.distance_remaining
    handle = begin(to_pose, NavigateToPose.Goal(pose=goal(6.2, 3.0, 0.0)))
    graph.wait(lambda: feedback)
    handle.cancel_goal_async()
    assert done(handle.get_result_async()).status == GoalStatus.STATUS_CANCELED
