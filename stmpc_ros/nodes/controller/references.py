"""Reads the topic `reference`: a stamped path for a vehicle, a joint trajectory for any other."""

from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Path
from trajectory_msgs.msg import JointTrajectory

from stmpc_ros.errors import InputError
from stmpc_ros.nodes.common.settings_node import SettingsNode
from stmpc_ros.nodes.common.topics import topic_name
from stmpc_ros.server.core import ControllerCore
from stmpc_ros.tracking.reference import Reference


class ReferenceListener:
    """A message with no points ends the reference, and the plant then stays where it is."""

    def __init__(
        self, node: SettingsNode, plant: str, core: ControllerCore, now: Callable[[], float]
    ) -> None:
        self._node, self._plant, self._core, self._now = node, plant, core, now
        problem = core.dispatcher.controller.problem
        self._size = len(problem.controlled)
        kind = Path if problem.frame.serves_any_goal else JointTrajectory
        node.create_subscription(kind, topic_name(plant, "reference"), self._on_message, 1)

    def _on_message(self, message: Any) -> None:
        logger, now = self._node.get_logger(), self._now()
        try:
            read = self._of_path if isinstance(message, Path) else self._of_trajectory
            # Stamps are on ROS's clock, which goes back in a simulator's reset. Ours goes on.
            ros_now = self._node.get_clock().now().nanoseconds / 1e9
            times, rows = read(message, _seconds(message.header.stamp) or ros_now)
            times = [time + now - ros_now for time in times]
            reference = Reference.of_points(times, rows, self._size) if rows else None
            if reference and len(rows) > 1 and reference.end < now:
                raise InputError(
                    f"it ended {now - reference.end:.3g} s ago: stamp it with the times at which "
                    "the plant should be at each point, on this node's clock"
                )
            self._core.follow(self._plant, reference, is_on_plant_clock=False)
        except InputError as error:
            logger.error(f"The reference was refused: {error}")
            return
        news = f"lasts until {reference.end - now:.1f} s from now" if reference else "is cancelled"
        logger.info(f"{self._plant} The reference {news}".lstrip(), throttle_duration_sec=1.0)

    def _of_path(self, path: Path, start: float) -> tuple[list[float], list[list[float]]]:
        """Stamps that begin before the header's count from it, if they begin at zero."""
        frame = self._node.settings.plan_frame
        if path.header.frame_id.strip("/") not in ("", frame):
            raise InputError(f"it is in the frame {path.header.frame_id!r}, and must be in {frame}")
        times = [_seconds(each.header.stamp) for each in path.poses]
        rows = [[each.pose.position.x, each.pose.position.y] for each in path.poses]
        return [time + start * (times[0] == 0) for time in times], rows

    def _of_trajectory(
        self, trajectory: JointTrajectory, start: float
    ) -> tuple[list[float], list[list[float]]]:
        times = [start + _seconds(point.time_from_start) for point in trajectory.points]
        return times, [list(point.positions) for point in trajectory.points]


def _seconds(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec / 1e9)
