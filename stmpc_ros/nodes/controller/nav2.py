"""Nav2's actions for one robot. `server.missions` and `server.tours` have their logic."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.action.server import GoalEvent
from rclpy.duration import Duration
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from stmpc_ros.arrays import Array
from stmpc_ros.errors import InputError
from stmpc_ros.nodes.common.poses import pose_message, rows_of
from stmpc_ros.nodes.common.settings_node import SettingsNode
from stmpc_ros.nodes.common.topics import stand_in_for, topic_name
from stmpc_ros.protocol.reasons import Failure
from stmpc_ros.server.core import ControllerCore
from stmpc_ros.server.missions import End, Mission, Outcome, Progress
from stmpc_ros.server.tours import Tour

try:
    import nav2_msgs.action
except ImportError:
    ACTIONS = {}
else:  # a trimmed build of nav2_msgs may lack some
    ACTIONS = {
        name: getattr(nav2_msgs.action, kind)
        for name, kind in (
            ("navigate_to_pose", "NavigateToPose"),
            ("navigate_through_poses", "NavigateThroughPoses"),
            ("follow_waypoints", "FollowWaypoints"),
        )
        if hasattr(nav2_msgs.action, kind)
    }

_FEEDBACK_PERIOD = 0.09  # s; the node steps at least ten times a second
_MOST_COUNTED = 2**15 - 1  # the feedback's counts are int16
# Nav2 has the same errors twice: for a path to one pose, and for a path through several.
_PLANNER_CODES, _THROUGH_POSES_SHIFT = range(200, 300), 100
_TOUR_FAILED = 600  # FollowWaypoints's UNKNOWN


@dataclass(eq=False)
class _Goal:
    action: Any
    handle: Any
    task: Mission | Tour


class Nav2Actions:
    def __init__(
        self, node: SettingsNode, namespace: str, core: ControllerCore, now: Callable[[], float]
    ) -> None:
        self._node, self._frame, self._now = node, node.settings.navigation.frame, now
        self._missions, self._stepped_at = core.missions_of(namespace), -math.inf
        self._progress = partial(core.progress_of, robot=namespace)
        self._goals: list[_Goal] = []
        self._servers = {
            action: ActionServer(
                node,
                action,
                topic_name(namespace, name),
                lambda _: None,  # each goal gets its own, once its outcome is known
                handle_accepted_callback=partial(self._begin, action),
                goal_callback=self._screen,
                cancel_callback=lambda _: CancelResponse.ACCEPT,
            )
            for name, action in ACTIONS.items()
        }
        stand_in_for(node, topic_name(namespace, "bt_navigator"))
        manager = topic_name(namespace, "lifecycle_manager_navigation/is_active")
        node.create_service(Trigger, manager, lambda *_: Trigger.Response(success=True))

    def abandon(self) -> bool:
        """For a controller that shuts down. Returns whether a client waits for a result."""
        self._missions.abandon(Failure.NO_PROGRESS, "the controller was shut down")
        return bool(self._goals)

    def step(self) -> None:
        if not self._goals or time.monotonic() - self._stepped_at < _FEEDBACK_PERIOD:
            return
        self._stepped_at, now = time.monotonic(), self._now()
        for goal in list(self._goals):
            task, handle = goal.task, goal.handle
            if handle.is_cancel_requested:
                task.cancel(now) if isinstance(task, Tour) else self._missions.cancel(now, task)
            if isinstance(task, Tour):
                task.step(now)
            if task.outcome:
                self._goals.remove(goal)
                conclude = partial(self._conclude, goal, task.outcome)
                self._servers[goal.action].notify_execute(handle, conclude)
            elif isinstance(task, Tour):
                handle.publish_feedback(goal.action.Feedback(current_waypoint=task.index))
            elif progress := self._progress(now):
                handle.publish_feedback(self._feedback(goal.action, progress))

    def _screen(self, request: Any) -> GoalResponse:
        try:
            _poses_of(request)
        except InputError as error:
            self._node.get_logger().error(f"The goal was refused: {error}")
            return GoalResponse.REJECT
        if getattr(request, "behavior_tree", ""):
            self._node.get_logger().warning("A goal's behavior_tree is ignored", once=True)
        return GoalResponse.ACCEPT

    def _begin(self, action: Any, handle: Any) -> None:
        """Jazzy's public `execute` needs a thread or a waiting task, which starves the node."""
        handle._update_state(GoalEvent.EXECUTE)
        request, now = handle.request, self._now()
        poses, frame = _poses_of(request)
        task: Mission | Tour
        if action is ACTIONS.get("follow_waypoints"):
            first, repeats = request.goal_index, request.number_of_loops
            task = Tour(self._missions, now, poses, frame, first, repeats)
        else:
            task = self._missions.start(now, poses, frame)
        self._goals.append(_Goal(action, handle, task))

    def _conclude(self, goal: _Goal, outcome: Outcome, handle: Any) -> Any:
        if outcome.end is End.FAILED:
            self._node.get_logger().warning(f"The action was aborted: {outcome.reason}")
        ends = {End.ARRIVED: handle.succeed, End.CANCELLED: handle.canceled}
        ends.get(outcome.end, handle.abort)()
        result = goal.action.Result(error_code=outcome.code)
        if goal.action is ACTIONS.get("navigate_through_poses") and outcome.code in _PLANNER_CODES:
            result.error_code += _THROUGH_POSES_SHIFT
        if isinstance(goal.task, Tour):
            result.error_code = _TOUR_FAILED if outcome.end is End.FAILED else 0
            from nav2_msgs.msg import MissedWaypoint

            result.missed_waypoints = [
                MissedWaypoint(index=index, goal=handle.request.poses[index], error_code=end.code)
                for index, end in goal.task.missed
            ]
        if hasattr(result, "error_msg"):  # not in Jazzy's first releases
            result.error_msg = outcome.reason
        return result

    def _feedback(self, action: Any, progress: Progress) -> Any:
        header = Header(stamp=self._node.get_clock().now().to_msg(), frame_id=self._frame)
        feedback = action.Feedback(
            current_pose=PoseStamped(header=header, pose=pose_message(progress.pose)),
            navigation_time=Duration(seconds=progress.elapsed).to_msg(),
            estimated_time_remaining=Duration(seconds=progress.time_left).to_msg(),
            number_of_recoveries=min(progress.halts, _MOST_COUNTED),
            distance_remaining=float(progress.way_left),
        )
        if hasattr(feedback, "number_of_poses_remaining"):
            feedback.number_of_poses_remaining = min(progress.poses_left, _MOST_COUNTED)
        return feedback


def _poses_of(request: Any) -> tuple[Array, str]:
    rows, frame = rows_of(request.poses if hasattr(request, "poses") else [request.pose])
    if not len(rows):
        raise InputError("it has no pose")
    if getattr(request, "goal_index", 0) >= len(rows):
        raise InputError(f"its goal_index is {request.goal_index}, but it has {len(rows)} poses")
    return rows, frame
