"""The robot's transforms: on `tf` in its namespace, as on a TurtleBot 4, or on the global `/tf`."""

import time
from collections.abc import Iterable
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.time import Time

from stmpc_ros.nodes.common.cmd_vel import node_name
from stmpc_ros.nodes.common.topics import COMPLETE

try:
    import tf2_ros
    from tf2_msgs.msg import TFMessage
except ImportError:
    HAS_TF = False
else:
    HAS_TF = True

_MOVING = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)  # matches every base
# The seconds that the namespace has to show a publisher, and that one has to name the odometry.
_DISCOVERY_WAIT, _MESSAGE_WAIT = 1.0, 3.0
_MACHINE_BYTES = 4  # Fast DDS starts an endpoint's id with its vendor's and its machine's


def is_tf_on_board(node: Node) -> bool:
    """Whether there are transforms, and all that stream come from this machine or the base's.

    Only Fast DDS shows an endpoint's machine. With another middleware the answer is no.
    """

    def machines(endpoints: list[Any]) -> set[bytes]:
        return {bytes(each.endpoint_gid[:_MACHINE_BYTES]) for each in endpoints}

    def writers(*topics: str) -> set[bytes]:
        names = map(node.resolve_topic_name, topics)
        return machines(
            [each for name in names for each in node.get_publishers_info_by_topic(name)]
        )

    readers = node.get_subscriptions_info_by_topic(node.resolve_topic_name("odom"))
    name = node.get_name(), node.get_namespace()
    own = machines([each for each in readers if (each.node_name, each.node_namespace) == name])
    moving = writers("tf", "/tf")
    return bool(moving or writers("tf_static", "/tf_static")) and moving <= own | writers("odom")


def transform_only_localisers(node: Node, pose_topics: Iterable[str]) -> set[str]:
    """The nodes that turn this robot's scans into transforms and into no pose, as Cartographer."""

    def writers(*topics: str) -> set[str]:
        names = map(node.resolve_topic_name, topics)
        return {node_name(e) for name in names for e in node.get_publishers_info_by_topic(name)}

    readers = node.get_subscriptions_info_by_topic(node.resolve_topic_name("scan"))
    return (set(map(node_name, readers)) & writers("tf", "/tf")) - writers("odom", *pose_topics)


class _Tree:
    def __init__(self, node: Node, topic: str) -> None:
        self.buffer = tf2_ros.Buffer()
        self.frames: set[str] = set()
        self.subscriptions = [
            node.create_subscription(TFMessage, name, partial(self._store, put), qos)
            for name, put, qos in (
                (topic, self.buffer.set_transform, _MOVING),
                (f"{topic}_static", self.buffer.set_transform_static, COMPLETE),
            )
        ]

    def _store(self, put: Any, message: Any) -> None:
        for transform in message.transforms:
            put(transform, "unknown")
            names = transform.header.frame_id, transform.child_frame_id
            self.frames.update(name.lstrip("/") for name in names)


class Transforms:
    """The two trees are kept apart: another robot may use the same frame names on `/tf`."""

    def __init__(self, node: Node) -> None:
        self._node, self._opened_at = node, time.monotonic()
        names = {node.resolve_topic_name(name): name for name in ("tf", "/tf")}
        self.topics = list(names)
        self._trees = [_Tree(node, name) for name in names.values()]

    def lookup(self, odom_frame: str, frame: str) -> Any:
        """The latest stamped transform from `frame` to the odometry's, or None."""
        tree, shared = self._trees[0], self._trees[-1]
        is_written = any(entry.get_publisher_count() for entry in tree.subscriptions)
        wait = _MESSAGE_WAIT if is_written else _DISCOVERY_WAIT
        if odom_frame not in tree.frames and time.monotonic() - self._opened_at > wait:
            tree = shared
        try:
            return tree.buffer.lookup_transform(odom_frame, frame, Time())
        except tf2_ros.TransformException:
            return None

    def close(self) -> None:
        for tree in self._trees:
            for subscription in tree.subscriptions:
                self._node.destroy_subscription(subscription)
