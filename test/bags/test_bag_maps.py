"""Maps in bags, against ROS's own serialiser and the real recorder."""

import signal
from array import array
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from nav_msgs.msg import OccupancyGrid
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.highlevel import AnyReader

from stmpc_ros import msg
from stmpc_ros.bags.codec import encode
from stmpc_ros.bags.maps import PLANNING_MAP, MapThinner
from stmpc_ros.bags.reader import read_runs
from stmpc_ros.bags.run import Run
from stmpc_ros.bags.writer import BagWriter, write_runs
from stmpc_ros.navigation.maps.grid import GridMap
from stmpc_ros.navigation.maps.map_file import read_map
from stmpc_ros.nodes.common.topics import FRESH, Sender
from stmpc_ros.nodes.controller.view import LATEST
from stmpc_ros.protocol.messages import Itinerary, Order, PlantState, Sketch

ROOM = Path(__file__).parents[2] / "config" / "room" / "map.yaml"
REPORT = PlantState(1, 2.0, 2.5, (0.0, 0.0, 0.0), (1.0, 0.0, 0.0))
SKETCH = Sketch(1, 2.0, (0.0, 0.0, 0.0), ranges=(1000, 0, 65535))


def ros_map(width):
    message = OccupancyGrid(data=array("b", [100] * width))
    message.info.width, message.info.height, message.info.resolution = width, 1, 0.05
    return message


def stored_maps(bag):
    with AnyReader([bag]) as reader:
        return [
            deserialize_message(bytes(data), OccupancyGrid)
            for connection, _, data in reader.messages()
            if connection.msgtype == "nav_msgs/msg/OccupancyGrid"
        ]


def test_ros_reads_the_map_that_a_simulation_stores(tmp_path):
    grid = GridMap(np.array([[0, 100, -1], [0, 0, 100]], np.int8), 0.05, (-1.5, 2.0))
    run = Run({"navigation.frame": "floor"}, [REPORT], maps={PLANNING_MAP: grid})
    write_runs({"": run}, tmp_path / "bag")
    (message,) = stored_maps(tmp_path / "bag")
    info, corner = message.info, message.info.origin.position
    assert (message.header.frame_id, info.width, info.height) == ("floor", 3, 2)
    assert (corner.x, corner.y, info.origin.orientation.w) == (-1.5, 2.0, 1.0)
    assert list(message.data) == [0, 100, -1, 0, 0, 100]
    back = read_runs(tmp_path / "bag")["/"].maps[PLANNING_MAP]
    assert (back.resolution, back.origin) == (0.05, grid.origin)
    assert np.array_equal(back.cells, grid.cells)


def test_each_robot_that_navigates_gets_the_last_of_the_nearest_map(tmp_path, caplog):
    with closing(BagWriter(tmp_path / "bag", {})) as bag:
        for topic, width in [("map", 1), ("map", 2), ("a/map", 3)]:
            bag.write_map(topic, serialize_message(ros_map(width)), width)
        bag.write_map("ab/map", serialize_message(ros_map(400))[:-300], 4)
        for name in ("a", "ab"):
            bag.write(f"{name}/sketch", Sketch, encode(SKETCH), 5)
        bag.write("in_odom/plant_state", PlantState, encode(REPORT), 5)
    runs = read_runs(tmp_path / "bag")
    widths = {name: [grid.cells.size for grid in run.maps.values()] for name, run in runs.items()}
    assert widths == {"/a": [3], "/ab": [2], "/in_odom": []}
    assert "1 unreadable message" in caplog.text


def test_an_hour_of_slam_leaves_a_few_copies_and_the_last():
    thinner, kept = MapThinner(), []
    for now in range(0, 3601, 5):
        thinner.offer(b"%d" % now)
        kept.append(thinner.take(now, is_last=now == 3600))
    assert [int(data) for data in kept if data] == [0, 30, 60, 120, 240, 480, 960, 1920, 3600]
    assert thinner.take(9000, is_last=True) is None


@pytest.mark.ros
@pytest.mark.slow
@pytest.mark.parametrize("file", [ROOM, ROOM.with_name("elsewhere.yaml")])
def test_the_recorder_stores_the_map_and_the_links_messages(graph, file):
    keys = {"plant.model": "turtlebot3_burger", "navigation.map": str(file), "record.bag": "bag"}
    recorder, node = graph.start("recorder", keys), graph.node
    maps = node.create_publisher(OccupancyGrid, PLANNING_MAP, LATEST)
    orders = node.create_publisher(msg.Order, "order", FRESH)
    maps.publish(ros_map(1))
    Sender(node, Sketch).send(SKETCH)
    Sender(node, Itinerary).send(itinerary := Itinerary(1, 2.0, (3.0, 4.0)))
    stored = graph.folder / "bag" / "bag_0.mcap"

    def has_all():
        orders.publish(msg.Order(id=9))
        topics = (b"/sketch", b"/itinerary", b"/order", b"/planning_map")
        return stored.exists() and all(topic in stored.read_bytes() for topic in topics)

    graph.wait(has_all)
    for width in range(2, 20):
        maps.publish(ros_map(width))
    assert recorder.end(signal.SIGTERM) == 0
    run = read_runs(graph.folder / "bag")["/"]
    assert (run.sketches, run.itineraries, run.orders[0]) == ([SKETCH], [itinerary], Order(9))
    cells = read_map(ROOM).cells if file.exists() else np.full((1, 19), 100)
    assert np.array_equal(run.maps[PLANNING_MAP].cells, cells)
    assert len(stored_maps(graph.folder / "bag")) == (1 if file.exists() else 2)
