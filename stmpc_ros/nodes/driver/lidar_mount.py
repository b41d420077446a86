"""Takes the lidar's mount from the robot's static transforms, where it publishes any."""

from functools import partial
from typing import Any

from stmpc_ros.arrays import Array
from stmpc_ros.errors import InputError
from stmpc_ros.nodes.common.settings_node import SettingsNode
from stmpc_ros.nodes.common.topics import COMPLETE
from stmpc_ros.robot.driver import RobotDriver
from stmpc_ros.robot.lidar.mount import Mount, mount_in, transform_matrix

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # the ROS 2 wheels on PyPI lack it
    TFMessage = None

Tree = dict[str, tuple[str, Array]]


class LidarMount:
    """The namespace's own transforms come first: another robot may use the same names globally."""

    def __init__(self, node: SettingsNode, driver: RobotDriver) -> None:
        self._logger, self._driver = node.get_logger(), driver
        self._given = Mount.of(node.settings.safety)
        self.base_frame = ""  # as the odometry names it
        self.fault: str | None = None
        self._trees: dict[str, Tree] = {}
        self._looked_up: tuple[str, str] | None = None
        if TFMessage and node.settings.safety.scan_from_tf:
            for name in ("tf_static", "/tf_static"):
                if (topic := node.resolve_topic_name(name)) not in self._trees:
                    self._trees[topic] = {}
                    node.create_subscription(TFMessage, name, partial(self._store, topic), COMPLETE)

    def on_scan(self, lidar_frame: str) -> None:
        frames = self.base_frame.lstrip("/"), lidar_frame.lstrip("/")
        if frames == self._looked_up:
            return
        self._looked_up, self.fault = frames, None
        try:
            mount = next(filter(None, (mount_in(t, *frames) for t in self._trees.values())), None)
            if mount:
                name = f"the static transform to {frames[1]}"
                self._driver.robot.check_lidar(name, (mount.offset.real, mount.offset.imag))
        except InputError as error:
            self.fault = f"{error}; mend it, or set safety.scan_from_tf to false"
            return
        if (mount := mount or self._given).is_like(self._driver.lidar.mount):
            return
        self._driver.lidar.remount(mount)
        if not mount.is_like(self._given):
            self._logger.warning(
                f"The lidar is at {mount}, by the static transform to {frames[1]}. The parameters "
                f"say {self._given}; set safety.scan_from_tf to false if they are right"
            )

    def _store(self, topic: str, message: Any) -> None:
        for each in message.transforms:
            shift, turn = each.transform.translation, each.transform.rotation
            matrix = transform_matrix((shift.x, shift.y, shift.z), (turn.x, turn.y, turn.z, turn.w))
            if matrix is not None:
                parent, child = each.header.frame_id.lstrip("/"), each.child_frame_id.lstrip("/")
                self._trees[topic][child] = parent, matrix
        self._looked_up = None
