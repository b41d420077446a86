"""Seeded runs of the driver under every fault at once, with a judge of each command.

`python -m benchmarks.robot.soak.runs [RUNS [FIRST_SEED]]` fails if any run breaks a rule.
"""

import heapq
import math
import sys
from collections import Counter
from functools import cache
from itertools import count
from multiprocessing import Pool

import numpy as np

from benchmarks import table
from benchmarks.robot.bases import draw_base
from benchmarks.robot.soak.faults import FaultyLidar, FaultyLink, FaultyOdometry
from benchmarks.robot.soak.hostile import HostileController
from benchmarks.robot.soak.judge import RULES, Judge, contact_kind
from benchmarks.robot.vendors import TURTLEBOTS
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import load_settings, with_overrides
from stmpc_ros.control.flow import Flow
from stmpc_ros.navigation.navigator import Navigator
from stmpc_ros.protocol.controller import ControllerProtocol
from stmpc_ros.protocol.messages import ControlPacket, Kind, Status
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.robot.activity import Activity
from stmpc_ros.robot.driver import RobotDriver
from stmpc_ros.server.core import ControllerCore
from stmpc_ros.simulation.robot.base import EmulatedBase
from stmpc_ros.synthesis.resolve import build_problem

RUNS, LENGTH, TICK = 10_000, 12.0, 0.05
_WALLS = [value for x, y in ((6, 0), (-6, 0), (0, 6), (0, -6)) for value in (x, y, 3.0)]


def kind_of(seed: int) -> tuple[str, bool, bool]:
    """The robot of that run, whether it navigates, and whether its controller is hostile."""
    return list(TURTLEBOTS)[seed % 3], seed % 2 == 1, seed % 20 in (8, 9)


@cache
def _controller(model: str) -> tuple[Settings, ControllerProtocol, Navigator, Flow]:
    settings = load_settings(model, {"safety.require_scan": True, "robot.wait_for_goal": True})
    controller = ControllerProtocol(settings, build_problem(settings), Timing.of(settings))
    return settings, controller, Navigator(settings, controller.problem), Flow(controller.problem)


def _discs(rng: np.random.Generator, number: int, goal: np.ndarray, free: float) -> list[float]:
    """From chair legs to boxes, about the way to the goal, and `free` metres from the start."""
    places = goal[:2] * rng.uniform(0, 1.3, (number, 1)) + rng.normal(size=(number, 2)) * 0.4
    sizes = np.exp(rng.uniform(math.log(0.01), math.log(0.3), number))
    return np.column_stack([places, sizes])[np.hypot(*places.T) - sizes > free].ravel().tolist()


def _draw_goal(rng: np.random.Generator, start: np.ndarray) -> np.ndarray:
    distance, (bearing, heading) = rng.uniform(0.1, 1.8), rng.uniform(-np.pi, np.pi, 2)
    x, y = start[:2] + distance * np.array([np.cos(bearing), np.sin(bearing)])
    return np.array([x, y, heading])


def _draw_faults(
    rng: np.random.Generator, settings: Settings, goal: np.ndarray, fewest_discs: int
) -> dict[str, object]:
    radius, offset, mount = settings.robot.radius, settings.safety.scan_offset, {}
    if rng.random() < 0.3:
        offset = (rng.uniform(-0.3, 0.3, 2) * radius).tolist()
        mount = {
            "safety.scan_offset": offset,
            "safety.scan_yaw": rng.uniform(-math.pi, math.pi),
            "safety.scan_upside_down": bool(rng.integers(2)),
        }
    free = max(radius, 0.17 + math.hypot(*offset)) + 0.03  # of the body and the blind zone
    return {
        **draw_base(rng),
        **mount,
        "base.obstacles": _WALLS + _discs(rng, rng.integers(fewest_discs, 6), goal, free),
        "base.low_obstacles": _discs(rng, int(rng.random() < 0.2), goal, free),
        "base.drift": rng.uniform(0, 0.02),
        "base.bump_reflex": bool(rng.integers(2)),
        "base.no_echo": str(rng.choice(["inf", "zero", "nan"])),
        "base.dropout": rng.uniform(0, 0.4),
        "base.body_echoes": bool(rng.integers(2)),
        "base.blind_zone": rng.uniform(0.1, 0.165),
        "base.cut_scans": bool(rng.integers(2)),
    }


def soak(seed: int) -> Counter[str]:
    """One run: how often each rule was broken, and what else happened."""
    rng, (model, navigates, is_hostile) = np.random.default_rng(seed), kind_of(seed)
    settings, controller, navigator, flow = _controller(model)
    goal = _draw_goal(rng, np.zeros(3))
    faults = _draw_faults(rng, settings, goal, 4 * is_hostile)
    settings = with_overrides(settings, faults | {"navigation.avoid": navigates})
    base = EmulatedBase(settings, np.zeros(3), 0.0, rng)
    driver = RobotDriver(settings, controller.problem, Timing.of(settings), flow)
    odometry, link = FaultyOdometry(rng, LENGTH), FaultyLink(rng)
    lidar = FaultyLidar(rng, LENGTH, settings)
    judge, seen, order = Judge(TURTLEBOTS[model], navigates), Counter[str](), count()
    enemy = HostileController(rng, TURTLEBOTS[model], base) if is_hostile else None
    core = ControllerCore(settings, controller, navigator)
    core.receive(0.0, "", driver.description)
    in_flight: list[tuple[float, int, ControlPacket, bool]] = []
    second_goal_at, contacts = rng.integers(60, 400), 0
    rested = 0.0, base.pose
    if enemy and len(base.world.obstacles) > 4:  # so that a hand-over leads into an obstacle too
        goal[:2] = min(base.world.obstacles[:, :2].tolist(), key=lambda xy: math.hypot(*xy))
    driver.set_goal(0.0, goal)
    for tick in range(round(LENGTH / TICK)):
        now = tick * TICK
        if (pose := odometry.read(now, base.odometry(now)[0])) is not None:
            driver.on_pose(now, pose)
            judge.odometry_at = now
        if tick % 4 == 0 and (scan := lidar.read(now, base.scan())) is not None:
            driver.on_scan(now, scan)
            judge.scan_at = now if (scan.ranges > 0).any() else judge.scan_at
        if tick == second_goal_at:
            driver.set_goal(now, _draw_goal(rng, base.pose))
        while in_flight and in_flight[0][0] <= now:
            *_, packet, is_intact = heapq.heappop(in_flight)
            driver.receive(now, packet)
            if is_intact:
                judge.deliver(now, packet)
        if (report := driver.step(now)) and rng.random() >= link.loss:
            arrived = [each for each in driver.attachments if rng.random() >= link.loss]
            [answer] = [enemy.answer(report)] if enemy else core.exchange(now, [*arrived, report])
            seen["controller errors"] += "the controller failed" in answer.reason
            for delay, *copy in link.deliveries(answer):
                heapq.heappush(in_flight, (now + delay, next(order), *copy))
        if driver.status != Status.LOCAL:  # a hand-over lasts only as long as the parking
            judge.delivered = [p for p in judge.delivered if _may_still_hold(p, now, driver)]
        if not driver.is_silent:
            command, turns_round = driver.command.tolist(), driver.activity is Activity.TURNING
            base.command(now, *command)
            seen[judge.broken(now, *command, turns_round) or "commands"] += 1
        if base.contacts > contacts:
            contacts = base.contacts
            seen[contact_kind(base, settings, rested[1] if now - rested[0] < 1.5 else None)] += 1
        rested = rested if base.is_moving else (now, base.pose)
        if (news := driver.status_change(now)) and news.reason:
            seen["halts"] += 1
            seen["obstacle halts"] += "scan shows an obstacle" in news.reason
    seen["runs"] += 1
    seen["parked"] += driver.status == Status.ARRIVED
    return seen


def _may_still_hold(packet: ControlPacket, now: float, driver: RobotDriver) -> bool:
    is_parked = driver.status == Status.ARRIVED
    return packet.kind != Kind.HAND_OVER or packet.start_time > now or is_parked


def soak_all(seeds: range) -> dict[tuple[bool, bool], Counter[str]]:
    """The sums, by whether the robot navigates and whether its controller is hostile."""
    totals = {(a, b): Counter[str]() for a in (False, True) for b in (False, True)}
    with Pool() as pool:
        for seed, seen in zip(seeds, pool.imap(soak, seeds, chunksize=10), strict=True):
            totals[kind_of(seed)[1:]] += seen
            if broken := [rule for rule in (*RULES, "controller errors") if seen[rule]]:
                print(f"seed {seed}: {', '.join(broken)}", flush=True)
    return totals


def _text(totals: dict[tuple[bool, bool], Counter[str]]) -> str:
    method = f"""\
Each seeded run lasts {LENGTH:g} s. One of the three TurtleBots drives among up to five discs of
0.01 to 0.3 m radius, either straight to its goal or round them by its lidar. A hostile controller
knows where the discs are, and sends valid packets that ram, reverse, creep, curve or swerve into
them, or it hands over with the goal inside one.

Each run draws a base as above, with drift, a bump reflex and low obstacles. Its link loses, delays,
repeats and corrupts packets. Its lidar may sit anywhere, die, freeze, speckle, cut its scans, state
the wrong ray times, or see only its front half. Its odometry goes silent, freezes, jumps or shakes.

A command is expired unless a delivered packet holds a sample for that time that is at least as
fast. A contact is one with a disc in the lidar's plane. A low contact is with a disc below that
plane. A hidden contact is with a leg that stood wholly behind one of the robot's own posts when the
robot set off, under 1.5 s before. No lidar could have seen either. Command: `make soak`."""
    names = ("runs", "commands", "obstacle halts", "low contacts", "hidden contacts", *RULES)
    rows = [
        [
            "navigates" if navigates else "drives straight",
            "hostile" if is_hostile else "honest",
            *(f"{total[name]:,}" for name in names),
        ]
        for (navigates, is_hostile), total in totals.items()
    ]
    header = ["The robot", "Controller", *(name.capitalize() for name in names)]
    return f"## Soak\n\n{method}\n\n{table(header, rows)}\n"


def section() -> str:
    return _text(soak_all(range(RUNS)))


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else RUNS
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    totals = soak_all(range(first, first + runs))
    print(_text(totals))
    raise SystemExit(any(total[rule] for total in totals.values() for rule in RULES))
