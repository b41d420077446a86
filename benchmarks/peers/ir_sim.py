"""Trips in ir-sim, which moves the robot, casts its lidar's rays and judges its contacts."""

import math
import tempfile
from collections import deque
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import irsim
import numpy as np
import yaml

from benchmarks import table
from benchmarks.peers.ir_sim_worlds import CLUTTER, DOOR_PLAY, LENGTH, WIDTH, World, seeded_world
from benchmarks.robot.navigation.runs import LINK, controller_of
from benchmarks.robot.vendors import TURTLEBOTS
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import load_settings
from stmpc_ros.protocol.messages import ControlPacket, Status
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.robot.activity import Activity
from stmpc_ros.robot.driver import RobotDriver
from stmpc_ros.robot.lidar.scan import Scan
from stmpc_ros.server.core import ControllerCore

TRIPS, WITH_PERSON = 10, 8
STEP, STEPS_PER_POSE, STEPS_PER_SCAN = 0.02, 2, 10
TIME_LIMIT, TOLERANCE = 240.0, (0.05, 0.1)  # s, then m and rad
ACCELERATION = [0.9, 3.2]
LIDAR = {
    "range_min": 0.12,
    "range_max": 3.5,
    "number": 360,
    "angle_range": math.radians(359),
    "noise": True,
    "std": 0.01,
}


@dataclass(frozen=True)
class Trip:
    seed: int
    model: str
    has_map: bool
    outcome: str
    duration: float
    driven: float
    packets: int
    least_clearance: float
    error: float


class Stack:
    """The driver and the controller, with the link's delay between them."""

    def __init__(self, settings: Settings) -> None:
        controller, self._delay = controller_of(settings.plant.model), settings.link.delay
        self.driver = RobotDriver(settings, controller.problem, Timing.of(settings))
        self._core = ControllerCore(settings, controller)
        self._core.receive(0.0, "", self.driver.description)
        self._in_flight: deque[tuple[float, Any]] = deque()
        self.packets = 0

    def step(self, now: float) -> None:
        driver, is_due = self.driver, self.driver.next_event(now) <= now
        while self._in_flight and self._in_flight[0][0] <= now:
            message = self._in_flight.popleft()[1]
            if isinstance(message, ControlPacket):
                driver.receive(now, message)
                is_due = True
            else:
                self._send(now, *(answers := self._core.exchange(now, [message])))
                self.packets += len(answers)
        if is_due and (report := driver.step(now)):
            self._send(now, *driver.attachments, report)

    def run(self, start: float, end: float) -> None:
        now = start
        while now < end:
            self.step(now)
            arrival = self._in_flight[0][0] if self._in_flight else math.inf
            now = max(min(self.driver.next_event(now), arrival), now + 1e-6)

    def _send(self, now: float, *messages: object) -> None:
        self._in_flight.extend((now + self._delay, message) for message in messages)


def _simulator(world: World, settings: Settings, seed: int, folder: Path) -> Any:
    robot = TURTLEBOTS[settings.plant.model]
    mount = [robot.lidar_x, 0.0, settings.safety.scan_yaw]  # a TurtleBot 4's lidar faces left
    description = {
        "world": {"width": LENGTH, "height": WIDTH, "step_time": STEP, "collision_mode": "stop"},
        "robot": {
            "kinematics": {"name": "diff", "noise": True},
            "shape": {"name": "circle", "radius": robot.radius},
            "state": world.start,
            "vel_min": [-robot.speed * robot.reverses, -robot.turn_rate],
            "vel_max": [robot.speed, robot.turn_rate],
            "acce": ACCELERATION,
            "sensors": [{"name": "lidar2d", "offset": mount, **LIDAR}],
        },
        "obstacle": world.obstacles(),
    }
    (folder / "world.yaml").write_text(yaml.safe_dump(description))
    return irsim.make(str(folder / "world.yaml"), headless=True, log_level="ERROR", seed=seed)


def _scan(robot: Any) -> Scan:
    robot.lidar.step(robot.state[:3])
    scan = robot.get_lidar_scan()
    limits = scan["range_min"], scan["range_max"]
    return Scan(scan["angle_min"], scan["angle_increment"], np.array(scan["ranges"]), *limits)


def _seen_from(origin: list[float], pose: Any) -> np.ndarray:
    place = complex(pose[0] - origin[0], pose[1] - origin[1]) * np.exp(-1j * origin[2])
    return np.array([place.real, place.imag, math.remainder(pose[2] - origin[2], math.tau)])


def drive(seed: int) -> Trip:
    model, has_map = list(TURTLEBOTS)[seed % 3], seed % 2 == 0
    world = seeded_world(seed, TURTLEBOTS[model].radius, has_person=seed == WITH_PERSON)
    with tempfile.TemporaryDirectory() as folder:
        keys: dict[str, object] = {"navigation.avoid": True, "robot.wait_for_goal": True}
        if has_map:
            keys["navigation.map"] = str(world.save_map(Path(folder)))
        settings = load_settings(model, LINK | keys)
        stack, simulator = Stack(settings), _simulator(world, settings, seed, Path(folder))
    robot, driver = simulator.robot, stack.driver
    robot.sensors = []  # or the lidar would scan at each step, and not at 5 Hz
    if has_map:
        driver.place(0.0, np.array(world.start))
    driver.set_goal(0.0, np.array(world.goal) if has_map else _seen_from(world.start, world.goal))
    outcome, gap, places = "out of time", math.inf, []
    for step in range(round(TIME_LIMIT / STEP)):
        now, pose = step * STEP, robot.state[:3, 0]
        if step % STEPS_PER_POSE == 0:
            driver.on_pose(now, _seen_from(world.start, pose))
            places.append(pose[:2].copy())
            gap = min(gap, *(robot.geometry.distance(o.geometry) for o in simulator.obstacle_list))
        if step % STEPS_PER_SCAN == 0:
            driver.on_scan(now, _scan(robot))
        stack.run(now, now + STEP)
        simulator.step(driver.command.reshape(2, 1))
        if robot.collision:
            outcome, gap = "contact", 0.0
            break
        if driver.activity is Activity.STUCK:
            outcome = driver.note
            break
        if driver.status == Status.ARRIVED and not robot.velocity.any():
            outcome = "parked"
            break
    x, y, yaw = _seen_from(world.goal, robot.state[:3, 0])
    if outcome == "parked" and (math.hypot(x, y) > TOLERANCE[0] or abs(yaw) > TOLERANCE[1]):
        outcome = "parked off the goal"
    simulator.end()
    driven = float(np.hypot(*np.diff(places, axis=0).T).sum())
    return Trip(seed, model, has_map, outcome, now, driven, stack.packets, gap, math.hypot(x, y))


def _row(trip: Trip) -> list[str]:
    return [
        f"{trip.seed}{', with a person' * (trip.seed == WITH_PERSON)}",
        f"`{trip.model}`",
        "map and lidar" if trip.has_map else "lidar",
        trip.outcome,
        f"{trip.duration:.0f}",
        f"{trip.driven:.1f}",
        str(trip.packets),
        f"{trip.least_clearance:.3f}",
        f"{trip.error:.3f}",
    ]


def section() -> str:
    trips = [drive(seed) for seed in range(TRIPS)]
    header = ["World", "Robot", "Goes by", "Outcome", "Time (s)", "Driven (m)", "Packets"]
    return f"""## Navigation in ir-sim

{sum(trip.outcome == "parked" for trip in trips)} of {TRIPS} trips park with no contact in \
[ir-sim](https://github.com/hanruihua/ir-sim) {version("ir-sim")}, a simulator that we did not \
write. The driver's logic and the controller run on default parameters, in virtual time, with a \
delay of {LINK["link.delay"]:g} s each way.

{table([*header, "Least clearance (m)", "Off the goal (m)"], list(map(_row, trips)))}

| Part | Method |
|---|---|
| Worlds | Seeded flats of {LENGTH:g} by {WIDTH:g} m: three rooms, two doors {DOOR_PLAY[0]:g} to \
{DOOR_PLAY[1]:g} m wider than the robot, and {CLUTTER} boxes and posts. A map shows only the \
walls. The person paces across the middle room, and avoids the robot by ir-sim's `rvo` |
| Motion | ir-sim's differential drive in steps of {STEP:g} s, with its default velocity noise, \
and at most {ACCELERATION[0]:g} m/s² and {ACCELERATION[1]:g} rad/s² |
| Lidar | ir-sim's: {LIDAR["number"]} rays to {LIDAR["range_max"]:g} m at \
{1 / (STEP * STEPS_PER_SCAN):g} Hz, with {LIDAR["std"]:g} m of noise |
| Odometry | The true pose from the start, so drift and a localiser's errors are not tested here |
| Parked | The driver says so, ir-sim has seen no collision, and its pose is at rest within \
{TOLERANCE[0]:g} m and {TOLERANCE[1]:g} rad of the goal |

Command: `python -m benchmarks ir_sim`.
"""
