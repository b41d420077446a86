"""Gazebo, the nodes of `gazebo.launch.py`, and a user who sends goals and watches."""

import cmath
import math
import os
import subprocess
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from rclpy.experimental import EventsExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from stmpc_ros.msg import RobotStatus

from benchmarks.gazebo import judge, scene
from benchmarks.gazebo.bridge import Bridge
from benchmarks.gazebo.lossy_link import REMAPPINGS, LossyLink
from benchmarks.gazebo.processes import start
from benchmarks.gazebo.scene import Place, Pose, Robot
from benchmarks.gazebo.simulator import Simulator
from stmpc_ros.cli.processes import node_command, private_environment
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import flatten, parameter_file_text
from stmpc_ros.launching.arguments import COMMON, Arguments
from stmpc_ros.launching.gazebo import GAZEBO, gazebo_settings

ALONE = "robot"  # Gazebo's name for a robot that has no namespace

# In simulated seconds.
_START_LIMIT, _TRIP_LIMIT = 300.0, 180.0
_LOST_LIMIT = 10.0  # for which a robot may be lost, before its trip counts as ended
_SETTLING = 0.5
_GAP_RESOLUTION = 0.001  # m
_STATUS_QOS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@dataclass(frozen=True)
class Trip:
    end: str  # "arrived", or the robot's reason
    error: float  # m from the goal, by the true pose
    gap: float  # m, the least between the robot's body and anything else
    packets: int
    duration: float

    @property
    def has_arrived(self) -> bool:
        return self.end == "arrived"

    @property
    def is_lost(self) -> bool:
        return "lost" in self.end

    @property
    def has_touched(self) -> bool:
        return self.gap < judge.CONTACT


class Trial(ExitStack):
    """`starts` names several robots, each in its namespace. Logs are kept in `folder`."""

    def __init__(
        self,
        folder: Path,
        robot: Robot,
        place: Place,
        starts: dict[str, Pose] | None = None,
        is_spawned: bool = True,
    ) -> None:
        """The vendor spawns its robot into the running world. Else it is in the world's file."""
        super().__init__()
        self._is_spawned, self._nodes = is_spawned, list[subprocess.Popen]()
        self.folder, self._robot, self._place = folder, robot, place
        self._starts = starts or {ALONE: place.spawn}

    def __enter__(self) -> "Trial":
        with ExitStack() as undo:
            undo.push(self)
            self._open()
            undo.pop_all()
        return self

    def settings(self, name: str = ALONE, **arguments: str) -> Settings:
        """As the launch file has them for these arguments. The map is by default the place's."""
        x, y, yaw = map(str, self._starts[name])
        given = dict([self._robot.argument], x_pose=x, y_pose=y, yaw=yaw) | arguments
        if "map" not in given:
            drawn = self.folder / "map.yaml"
            given["map"] = self._place.map or judge.draw_map(self.walls, self._place.spawn, drawn)
        return gazebo_settings(Arguments(COMMON | GAZEBO, given, given))

    def start_node(self, kind: str, settings: Settings, name: str = ALONE) -> subprocess.Popen:
        file = self.folder / f"{name}_{kind}.yaml"
        file.write_text(parameter_file_text(flatten(settings)))
        arguments = ["--params-file", str(file), "-r", f"__ns:={_namespace(name) or '/'}"]
        command = node_command(kind, *arguments, *(REMAPPINGS if kind == "driver" else ()))
        self._nodes.append(start(self, command, self.environment, file.with_suffix(".log")))
        return self._nodes[-1]

    def launch(self, **arguments: str) -> dict[str, subprocess.Popen]:
        """Starts what the launch file would, and waits until the robot wants a goal."""
        settings = self.settings(**arguments)
        nodes = {k: self.start_node(k, settings) for k in ("controller", "watchdog", "driver")}
        self.users[ALONE].wait_until_ready()
        return nodes

    def require(
        self, condition: Callable[[], object], what: str, limit: float = _START_LIMIT
    ) -> None:
        def has_crashed() -> bool:
            return any((node.poll() or 0) > 0 for node in self._nodes)

        has_ended = self.gazebo.wait(lambda: has_crashed() or condition(), limit)
        if has_crashed():
            raise RuntimeError(f"A node has ended with an error\n{self.logs()}")
        if not has_ended:
            raise RuntimeError(f"{what} took over {limit:g} simulated seconds\n{self.logs()}")

    def logs(self) -> str:
        files = sorted({*self.folder.glob("*.log")} - {*self.folder.glob("python*.log")})
        return "\n".join(f"{file.name}:\n{file.read_text()[-1500:]}" for file in files)

    def spawn(self) -> None:
        """Adds the robots that the world lacks, and waits for their sensors."""
        has_scanned, tracks = self.bridge.has_scanned, self.gazebo.tracks
        has_scanned.clear()
        self.gazebo.let_pass(_SETTLING)
        for model in self._models if self._is_spawned else ():
            self.gazebo.spawn(model)
        self.require(lambda: all(n in has_scanned and tracks[n] for n in self._starts), "A scan")

    def drop_box(self, pose: Pose) -> None:
        box = scene.read_model(scene.OWN / "box.sdf", "box", pose, height=0.3)
        self.gazebo.spawn(box)
        self.walls = np.vstack([self.walls, judge.placed(judge.outline(box), pose)])

    def _open(self) -> None:
        self.environment = private_environment(self, self.folder)
        self.environment["RCUTILS_CONSOLE_OUTPUT_FORMAT"] = "{time} {message}"
        self.enter_context(patch.dict(os.environ, self.environment, clear=True))  # for the bridge
        context, domain = rclpy.Context(), int(self.environment["ROS_DOMAIN_ID"])
        context.init(args=[], domain_id=domain, initialize_logging=False)
        self.callback(context.try_shutdown)
        self.node = rclpy.create_node("gazebo", context=context, enable_rosout=False)
        self.callback(self.node.destroy_node)

        file, starts = self._place.file, self._starts
        fixed = [scene.read_model(file, "place")] if file else []
        self._models = [scene.read_model(self._robot.file, *each, 0.01) for each in starts.items()]
        self.walls = judge.outline(fixed[0]) if fixed else np.zeros((0, 2), complex)
        self.body = judge.outline(self._models[0])
        fixed += [] if self._is_spawned else self._models
        namespaces = {name: _namespace(name) for name in starts}
        self.bridge = Bridge(self.node, namespaces, lambda *order: self.gazebo.command(*order))
        self.gazebo = self.enter_context(
            Simulator(self.folder, fixed, list(starts), self.bridge.on_line)
        )
        self.users = {name: User(self, name) for name in starts}

        executor, is_over = EventsExecutor(context=context), threading.Event()
        executor.add_node(self.node)

        def spin() -> None:
            while not is_over.is_set():
                executor.spin_once(timeout_sec=0.1)

        thread = threading.Thread(target=spin, daemon=True)
        thread.start()
        self.callback(executor.shutdown)
        self.callback(thread.join)
        self.callback(is_over.set)
        self.spawn()


class User:
    """Deals with one robot, and knows where it truly is."""

    def __init__(self, trial: Trial, name: str) -> None:
        self._trial, self._name, node, space = trial, name, trial.node, _namespace(name)
        self.link, self.track = LossyLink(node, space), trial.gazebo.tracks[name]
        self.statuses: list[RobotStatus] = []
        self._goals = node.create_publisher(PoseStamped, f"{space}/goal_pose", 1)
        self._places = node.create_publisher(PoseWithCovarianceStamped, f"{space}/initialpose", 1)
        node.create_subscription(RobotStatus, f"{space}/robot_status", self._hear, _STATUS_QOS)
        self._goal, self._heard_at = (0.0, 0.0, 0.0), 0.0
        self._begin()

    @property
    def pose(self) -> Pose:
        return self.track[-1][1:]

    def wait_until_ready(self) -> None:
        def is_ready() -> bool:
            is_waiting = self.statuses and "waiting for a goal" in self.statuses[-1].reason
            return is_waiting and self._goals.get_subscription_count() and self.link.has_controller

        self._trial.require(is_ready, "The driver's start")

    def send(self, goal: Pose, frame: str = "map") -> None:
        """`goal` is in the world. In `odom` it is sent as it lies from the robot at this moment."""
        self._goal, message = goal, PoseStamped()
        self._begin()
        message.header.frame_id = frame
        _fill(message.pose, self._in_odom(goal) if frame == "odom" else goal)
        self._goals.publish(message)
        self._trial.require(self._own_status, "Taking the goal", _TRIP_LIMIT)

    def place(self) -> None:
        """Tells the robot its true pose."""
        message = PoseWithCovarianceStamped()
        _fill(message.pose.pose, self.pose)
        self._places.publish(message)

    def finish(self) -> Trip:
        """Waits for the end of the trip to the last goal."""
        gazebo = self._trial.gazebo
        end = self._end() if gazebo.wait(self._end, _TRIP_LIMIT) else None
        duration, packets = gazebo.elapsed - self._began, self.link.packets - self._packets
        gazebo.let_pass(_SETTLING)
        error = math.dist(self.pose[:2], self._goal[:2])
        end = end or f"out of time: {self.statuses[-1].reason}"
        return Trip(end, error, self.least_gap(), packets, duration)

    def go(self, goal: Pose, frame: str = "map") -> Trip:
        self.send(goal, frame)
        return self.finish()

    def least_gap(self) -> float:
        """Since the last goal."""
        trial, least, last = self._trial, math.inf, None
        others = [
            {row[0]: row[1:] for row in list(user.track)}
            for user in trial.users.values()
            if user is not self
        ]
        reach, slack = np.abs(trial.body).max(), 0.0
        for time, *pose in self.track[self._first :]:
            bodies = [judge.placed(trial.body, other[time]) for other in others if time in other]
            moved = math.dist(pose[:2], last[:2]) + reach * abs(pose[2] - last[2]) if last else 0.0
            if bodies or last is None or moved > slack:  # else the gap cannot be a new least
                gap = judge.gap(judge.placed(trial.body, pose), np.vstack([trial.walls, *bodies]))
                least, last = min(least, gap), pose
                slack = gap - least + _GAP_RESOLUTION
        return least

    def _begin(self) -> None:
        self._first, self._packets = len(self.track), self.link.packets
        self._began, self._known = self._trial.gazebo.elapsed, len(self.statuses)
        self._old_goal = self.statuses[-1].goal_id if self.statuses else 0

    def _hear(self, status: RobotStatus) -> None:
        self._heard_at = self._trial.gazebo.elapsed
        self.statuses.append(status)

    def _own_status(self) -> RobotStatus | None:
        later = self.statuses[self._known :]
        return later[-1] if later and later[-1].goal_id not in (0, self._old_goal) else None

    def _end(self) -> str | None:
        if (status := self._own_status()) is None:
            return None
        if status.phase == RobotStatus.PHASE_ARRIVED:
            return "arrived"
        is_lost = (
            "lost" in status.reason and self._trial.gazebo.elapsed > self._heard_at + _LOST_LIMIT
        )
        return status.reason if status.phase == RobotStatus.PHASE_STUCK or is_lost else None

    def _in_odom(self, goal: Pose) -> Pose:
        odom, (x, y, yaw) = self._trial.bridge.odometry[self._name].pose.pose, self.pose
        turn = 2 * math.atan2(odom.orientation.z, odom.orientation.w) - yaw
        way = complex(goal[0] - x, goal[1] - y) * cmath.exp(1j * turn)
        return odom.position.x + way.real, odom.position.y + way.imag, goal[2] + turn


def _namespace(name: str) -> str:
    return "" if name == ALONE else f"/{name}"


def _fill(message: object, pose: Pose) -> None:
    message.position.x, message.position.y = float(pose[0]), float(pose[1])
    message.orientation.z, message.orientation.w = math.sin(pose[2] / 2), math.cos(pose[2] / 2)
