"""The driver node: runs on the robot, between the controller's packets and the base."""

import math
import time
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from numpy.typing import ArrayLike
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import LaserScan
from std_srvs.srv import Trigger

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.errors import InputError
from stmpc_ros.models import shapes
from stmpc_ros.nodes.common.clock import PlantClock
from stmpc_ros.nodes.common.cmd_vel import CommandPublisher
from stmpc_ros.nodes.common.poses import pose_of, stamp_of
from stmpc_ros.nodes.common.settings_node import SettingsNode
from stmpc_ros.nodes.common.topics import flush
from stmpc_ros.nodes.driver.emulated_run import EmulatedRun
from stmpc_ros.nodes.driver.goals import GoalListener
from stmpc_ros.nodes.driver.lidar_mount import LidarMount
from stmpc_ros.nodes.driver.link import DriverLink
from stmpc_ros.nodes.driver.localisation import Localisation
from stmpc_ros.nodes.driver.odometry_sources import OdometrySources
from stmpc_ros.nodes.driver.status import DriverStatus
from stmpc_ros.nodes.driver.watchdog_link import WatchdogLink
from stmpc_ros.protocol.messages import Order, RobotStatus
from stmpc_ros.protocol.reasons import SHUT_DOWN
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.robot.activity import Activity
from stmpc_ros.robot.driver import RobotDriver
from stmpc_ros.robot.goals.orders import OrderReceiver
from stmpc_ros.robot.goals.waypoints import places_of
from stmpc_ros.robot.lidar.scan import Scan
from stmpc_ros.synthesis.resolve import build_problem

# Best effort matches every base. A queued message would pass for a fresh one.
_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_AT_REST = Activity.IDLE, Activity.PARKED, Activity.STUCK
_GRAPH_PERIOD = 0.1  # s between looks at the ROS graph, which are too slow for every tick
_LOADING_TIME = 0.05  # s between the parameters of one request, at most
_LATE_TICK = 1.5  # command periods of real time, after which a slow /clock is not waited for


class DriverNode(SettingsNode):
    live_keys = ("goal", "waypoints")

    def __init__(self) -> None:
        super().__init__("driver")
        settings = self.settings
        self._driver = RobotDriver(settings, build_problem(settings), Timing.of(settings))
        self._plant_clock = PlantClock(self, settings.use_sim_time)
        self._base = CommandPublisher(self, settings.robot.cmd_vel_type)
        self._link = DriverLink(self, self._plant_clock.now, self._driver.description)
        self._status = DriverStatus(self, self._driver)
        self._run = EmulatedRun(self, self._driver) if settings.robot.emulated else None
        self._watchdog = WatchdogLink(self)
        self._sources = OdometrySources(self)
        self._mount = LidarMount(self, self._driver)
        self._graph_faults: list[str | None] = []
        self._due = -math.inf  # on the plant's clock; the two below are on the steady one
        self._tick_by = self._survey_at = -math.inf
        self._goal_parameter, self._loaded_at = settings.goal, -math.inf
        self._goal_set_at: float | None = None
        self._waypoint_parameter = settings.waypoints
        self._unused_waypoints = settings.waypoints if settings.robot.wait_for_goal else ()
        now = self._plant_clock.now
        self._goals = GoalListener(self, self._driver.frame, self._set_goal, self._follow_path)
        self._orders = OrderReceiver(self._driver, self._goals, now, self._link.send)
        self._localisation = (
            Localisation(self, self._driver, now) if settings.navigation.uses_map_frame else None
        )
        if settings.robot.emulated and settings.navigation.map:
            self._driver.place(now(), shapes.vector("initial_state", settings.initial_state, 3))
        self.create_subscription(Odometry, "odom", self._on_odometry, _NEWEST)
        self.create_subscription(LaserScan, "scan", self._on_scan, _NEWEST)
        self.create_service(Trigger, "stop", self._on_stop)
        self.create_service(Trigger, "resume", self._on_resume)
        self.add_post_set_parameters_callback(self._after_parameters)

    def step(self) -> float:
        steady = time.monotonic()
        beat_at = self._watchdog.beat(steady)
        if steady >= self._survey_at:
            self._survey_at = steady + _GRAPH_PERIOD
            self._survey()
        self._take_waypoint_parameter()
        self._take_goal_parameter(steady)
        now = self._plant_clock.now()
        if now >= min(self._due, self._link.next_event) or steady >= self._tick_by:
            self._tick_by = steady + _LATE_TICK / self.settings.robot.command_rate
            self._tick(now)
        if self.exit_status is not None:
            return 0.0
        wait = min(self._tick_by, beat_at) - time.monotonic()
        if self._plant_clock.fault():
            return wait
        return min(wait, min(self._due, self._link.next_event) - self._plant_clock.now())

    def close(self) -> None:
        self._base.stop_for_good()
        self._watchdog.leave()
        self._goals.cancel()
        link, driver, now = self._link, self._driver, self._plant_clock.now()
        if driver.activity not in _AT_REST:
            driver.set_outside_fault(now, SHUT_DOWN)
            driver.step(now)
            link.transmit(now, (), driver.status_change(now) if self.exit_status is None else None)
        link.close()
        flush(
            [*link.senders.values(), self._run.trace] if self._run else [link.senders[RobotStatus]]
        )

    def apply(self, settings: Settings) -> None:
        goal = shapes.vector("goal", settings.goal, 3).tolist()
        if not self._driver.protocol.problem.serves_goal(goal):
            raise InputError(f"goal {goal} is too far away, or state bounds fix the goal")
        places_of(settings.waypoints)

    def _tick(self, now: float) -> None:
        driver = self._driver
        for packet in self._link.receive(now):
            if isinstance(packet, Order):
                self._orders.take(packet)
                now = self._plant_clock.now()  # the status of a goal is no older than its receipt
            elif fault := driver.receive(now, packet):
                self.get_logger().warning(
                    f"A packet was dropped: {fault}", throttle_duration_sec=1.0
                )
        # A pause must not undo an arrival, which would then be told and paid for again.
        pause = None if driver.activity is Activity.PARKED else self._plant_clock.fault()
        faults = filter(None, [pause, *self._graph_faults])
        driver.set_outside_fault(now, "; ".join(faults) or None)
        report = driver.step(now)
        is_at_rest = driver.estimator.is_fresh(now) and driver.estimator.is_still
        self._watchdog.before_command(is_zero=not driver.command.any(), is_at_rest=is_at_rest)
        if not driver.is_silent:
            self._base.send(*driver.command.tolist())
        messages = [*driver.attachments, report] if report else []
        self._link.transmit(now, messages, driver.status_change(now))
        self._due = driver.next_event(now)
        self._status.tell()
        if self._run:
            self._run.record(now)
        if driver.command.any() and not self._watchdog.is_ready:
            self.get_logger().warning(
                "No watchdog would stop the base if this node died", once=True
            )

    def _survey(self) -> None:
        """Looks at who else is there."""
        is_unguarded = self.settings.safety.require_watchdog and not self._watchdog.is_ready
        self._graph_faults = [
            self._base.connect() or ("waiting for the watchdog" if is_unguarded else None),
            self._sources.fault(time.monotonic()),
            self._mount.fault,
            self._localisation.fault if self._localisation else None,
            self._run.fault(self._sources.names) if self._run else None,
        ]
        self._driver.has_controller = self._link.end.has_controller()
        if self._localisation:
            self._localisation.poll()
        self._goals.poll()
        self._plant_clock.warn_if_ignored()

    def _set_goal(self, goal: Array, waypoints: ArrayLike | None = None) -> None:
        try:
            is_new = self._driver.set_goal(self._plant_clock.now(), goal, waypoints)
        except InputError as error:
            self.get_logger().error(f"The goal was refused: {error}")
            return
        if is_new:
            self._due = -math.inf
            self.get_logger().info(f"New goal: {goal.round(3).tolist()}")

    def _follow_path(self, poses: Array) -> None:
        """Its last pose is the goal, and an empty one cancels the trip."""
        if len(poses):
            self._set_goal(poses[-1], poses[:-1])
        else:
            self._driver.cancel(self._plant_clock.now())
            self._due = -math.inf

    def _after_parameters(self, parameters: list[Parameter]) -> None:
        """`apply` sees only changes, but setting the same goal again must start the robot too."""
        if any(parameter.name not in self.live_keys for parameter in parameters):
            self._loaded_at = time.monotonic()
        if any(parameter.name == "goal" for parameter in parameters):
            self._goal_set_at = self._goal_set_at or time.monotonic()

    def _take_waypoint_parameter(self) -> None:
        """New waypoints are for the trip under way. With none, they wait for the next `goal`."""
        if (waypoints := self.settings.waypoints) == self._waypoint_parameter:
            return
        self._waypoint_parameter = self._unused_waypoints = waypoints
        if self._driver.activity not in _AT_REST and self._goal_set_at is None:
            self._driver.set_waypoints(self._plant_clock.now(), waypoints)
            self._unused_waypoints = ()

    def _take_goal_parameter(self, steady: float) -> None:
        """`ros2 param load` sets the old goal again among all others, which is no order to go."""
        if self._goal_set_at is None or steady - self._goal_set_at < _LOADING_TIME:
            return
        is_loaded = self._goal_set_at - self._loaded_at < _LOADING_TIME
        if not is_loaded or self.settings.goal != self._goal_parameter:
            self._goals.cancel()
            waypoints, self._unused_waypoints = self._unused_waypoints or None, ()
            self._set_goal(shapes.vector("goal", self.settings.goal, 3), waypoints)
        self._goal_set_at, self._goal_parameter = None, self.settings.goal

    def _on_odometry(self, message: Odometry, info: dict[str, Any]) -> None:
        self._sources.on_message(time.monotonic(), info.get("publication_sequence_number"))
        pose = pose_of(message.pose.pose.position, message.pose.pose.orientation)
        if pose is None:
            self.get_logger().warning(
                "A message on odom was dropped: it has NaN or a zero quaternion",
                throttle_duration_sec=5.0,
            )
            return
        self._goals.odom_frame = message.header.frame_id or self._goals.odom_frame
        self._mount.base_frame = message.child_frame_id
        self._driver.on_pose(self._plant_clock.now(), pose, stamp_of(message.header))
        if self._localisation:
            self._localisation.on_odometry(message.header)

    def _on_scan(self, message: LaserScan) -> None:
        ranges = np.array(message.ranges, dtype=float)
        limits = message.range_min, message.range_max
        times = message.time_increment, message.scan_time, stamp_of(message.header)
        scan = Scan(message.angle_min, message.angle_increment, ranges, *limits, *times)
        self._mount.on_scan(message.header.frame_id)
        self._driver.on_scan(self._plant_clock.now(), scan)

    def _on_stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._driver.stop(self._plant_clock.now())
        return self._answer(response)

    def _on_resume(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._driver.resume(self._plant_clock.now())
        return self._answer(response)

    def _answer(self, response: Trigger.Response) -> Trigger.Response:
        """Acts first, so that the answer can name what still holds the robot."""
        self._tick(self._plant_clock.now())
        response.success, response.message = True, self._driver.note
        return response
