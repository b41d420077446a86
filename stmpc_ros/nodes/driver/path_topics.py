"""The two topics on which a path of goals may come."""

import math
import time
from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Path
from rclpy.node import Node

_SHARED = "waypoints"  # RViz's Nav2 panel publishes its markers under this name
_GRAPH_PERIOD = 0.5  # s


class PathTopics:
    """A topic with two types breaks `ros2 topic` and `ros2 bag`, so the driver gives way."""

    def __init__(self, node: Node, on_path: Callable[[Path], None]) -> None:
        self._node, self._on_path, self._look_at = node, on_path, -math.inf
        self._shared: Any = None
        node.create_subscription(Path, "goal_path", on_path, 1)
        self.poll()

    def poll(self) -> None:
        if time.monotonic() < self._look_at:
            return
        self._look_at, node = time.monotonic() + _GRAPH_PERIOD, self._node
        topic = node.resolve_topic_name(_SHARED)
        ends = node.get_publishers_info_by_topic(topic)
        types = {each.topic_type for each in ends}
        if not types or "nav_msgs/msg/Path" in types:
            self._shared = self._shared or node.create_subscription(Path, _SHARED, self._on_path, 1)
        elif self._shared:
            node.destroy_subscription(self._shared)
            self._shared = None
            node.get_logger().info(
                f"{topic} is left to {ends[0].node_name}; send paths on goal_path"
            )
