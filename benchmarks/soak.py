"""Seeded runs of the driver under every fault at once, with a judge of each command.

`python -m benchmarks.soak [RUNS [FIRST_SEED]]` fails if any run breaks a rule.
"""

import heapq
import math
import sys
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import count
from multiprocessing import Pool

import numpy as np

from benchmarks import table
from benchmarks.bases import draw_base
from benchmarks.chaos import FaultyLidar, FaultyLink, FaultyOdometry
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import load_settings, with_overrides
from stmpc_ros.control.flow import Flow
from stmpc_ros.plants.build import build_problem
from stmpc_ros.protocol.controller import ControllerProtocol, Memory
from stmpc_ros.protocol.messages import ControlPacket, Kind, Status
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.robot.activity import Activity
from stmpc_ros.robot.driver import RobotDriver
from stmpc_ros.simulation.base import EmulatedBase

RUNS, LENGTH, TICK = 10_000, 12.0, 0.05
RULES = ("expired", "out of limits", "not finite", "on a silent sensor", "contact")
# From the vendors: least and most speed, turn rate, wheel speed, wheel separation and radius.
ROBOTS = {
    "turtlebot3_burger": (-0.22, 0.22, 2.84, 0.209, 0.160, 0.105),
    "turtlebot3_waffle": (-0.26, 0.26, 1.82, 0.267, 0.287, 0.22),
    "turtlebot4": (0.0, 0.306, 1.9, 0.306, 0.233, 0.175),
}


class Judge:
    """Knows only what was delivered to the driver, and what it commanded."""

    def __init__(self, model: str) -> None:
        self._limits = ROBOTS[model]
        self.delivered: list[ControlPacket] = []
        self.odometry_at = self.scan_at = -math.inf
        self._in_use: list[ControlPacket] = []  # what explains the last command

    def deliver(self, now: float, packet: ControlPacket) -> None:
        """A robot that stands, or whose samples have just ended, may begin a late packet now."""
        is_spent = not any(self._lasts(p, now) for p in self._in_use)
        self.delivered.append(packet)
        if is_spent and packet.start_time < now:
            self.delivered.append(replace(packet, start_time=now))

    @staticmethod
    def _lasts(packet: ControlPacket, now: float) -> bool:
        return now < packet.start_time + sum(packet.durations) - 1e-9

    def broken(self, now: float, speed: float, turn_rate: float, turns_round: bool) -> str | None:
        least, most, turn, wheel, separation, _ = self._limits
        if not math.isfinite(speed + turn_rate):
            return "not finite"
        is_within = least - 1e-9 <= speed <= most + 1e-9 and abs(turn_rate) <= turn + 1e-9
        if not is_within or abs(speed) + abs(turn_rate) * separation / 2 > wheel:
            return "out of limits"
        self._in_use = [p for p in self.delivered if self._holds(p, now, speed, turn_rate)]
        if not (speed or turn_rate):
            self._in_use = []
            return None
        if now - self.odometry_at > 0.5 + 1e-9 or now - self.scan_at > 1.0 + 1e-9:
            return "on a silent sensor"
        return None if self._in_use or (turns_round and not speed) else "expired"

    def _holds(self, packet: ControlPacket, now: float, speed: float, turn_rate: float) -> bool:
        """An obstacle may take the speed out of a sample."""
        start = packet.start_time
        if packet.kind == Kind.HAND_OVER:
            return start <= now + 1e-9
        for index, duration in enumerate(packet.durations):
            held_speed, held_turn_rate = packet.samples[2 * index : 2 * index + 2]
            is_same = abs(turn_rate - held_turn_rate) < 1e-6
            is_same &= not speed or abs(speed - held_speed) < 1e-6
            if is_same and start - 1e-9 <= now <= start + duration + 1e-9:
                return True
            start += duration
        return False


@cache
def _controller(model: str) -> tuple[Settings, ControllerProtocol, Flow]:
    settings = load_settings(model, {"safety.require_scan": True, "robot.wait_for_goal": True})
    controller = ControllerProtocol(settings, build_problem(settings), Timing.of(settings))
    return settings, controller, Flow(controller.problem)


def _discs(rng: np.random.Generator, number: int, goal: np.ndarray, radius: float) -> list[float]:
    """From chair legs to boxes, about the way to the goal, and out of the lidar's blind zone."""
    places = goal[:2] * rng.uniform(0, 1.3, (number, 1)) + rng.normal(size=(number, 2)) * 0.4
    sizes = np.exp(rng.uniform(math.log(0.01), math.log(0.3), number))
    is_clear = np.hypot(*places.T) - sizes > max(radius, 0.17) + 0.03
    return np.column_stack([places, sizes])[is_clear].ravel().tolist()


def _draw_goal(rng: np.random.Generator, start: np.ndarray) -> np.ndarray:
    distance, (bearing, heading) = rng.uniform(0.1, 1.8), rng.uniform(-np.pi, np.pi, 2)
    x, y = start[:2] + distance * np.array([np.cos(bearing), np.sin(bearing)])
    return np.array([x, y, heading])


def _draw_faults(rng: np.random.Generator, goal: np.ndarray, radius: float) -> dict[str, object]:
    walls = [value for x, y in ((6, 0), (-6, 0), (0, 6), (0, -6)) for value in (x, y, 3.0)]
    return draw_base(rng) | {
        "base.obstacles": walls + _discs(rng, rng.integers(6), goal, radius),
        "base.low_obstacles": _discs(rng, int(rng.random() < 0.2), goal, radius),
        "base.drift": rng.uniform(0, 0.02),
        "base.bump_reflex": bool(rng.integers(2)),
        "base.no_echo": str(rng.choice(["inf", "zero", "nan"])),
        "base.dropout": rng.uniform(0, 0.4),
        "base.body_echoes": bool(rng.integers(2)),
        "base.blind_zone": rng.uniform(0.1, 0.165),
    }


def soak(seed: int) -> Counter[str]:
    """One run: how often each rule was broken, and what else happened."""
    rng, model = np.random.default_rng(seed), list(ROBOTS)[seed % len(ROBOTS)]
    settings, controller, flow = _controller(model)
    radius, goal = ROBOTS[model][-1], _draw_goal(rng, np.zeros(3))
    settings = with_overrides(settings, _draw_faults(rng, goal, radius))
    base = EmulatedBase(settings, np.zeros(3), 0.0, rng)
    driver = RobotDriver(settings, controller.problem, Timing.of(settings), flow)
    odometry, link = FaultyOdometry(rng, LENGTH), FaultyLink(rng)
    lidar = FaultyLidar(rng, LENGTH, settings.safety.scan_yaw)
    judge, memory, seen, order = Judge(model), Memory(), Counter[str](), count()
    in_flight: list[tuple[float, int, ControlPacket, bool]] = []
    second_goal_at, contacts = rng.integers(60, 400), 0
    rested = 0.0, base.pose
    driver.set_goal(0.0, goal)
    for tick in range(round(LENGTH / TICK)):
        now = tick * TICK
        if (pose := odometry.read(now, base.odometry(now)[0])) is not None:
            driver.on_pose(now, pose)
            judge.odometry_at = now
        if tick % 4 == 0 and (scan := lidar.read(now, base.scan())) is not None:
            driver.guard.update(now, scan)
            judge.scan_at = now if (scan.ranges > 0).any() else judge.scan_at
        if tick == second_goal_at:
            driver.set_goal(now, _draw_goal(rng, base.pose))
        while in_flight and in_flight[0][0] <= now:
            *_, packet, is_intact = heapq.heappop(in_flight)
            driver.receive(now, packet)
            if is_intact:
                judge.deliver(now, packet)
        if (report := driver.step(now)) and rng.random() >= link.loss:
            for delay, *copy in link.deliveries(controller.answer(report, memory)):
                heapq.heappush(in_flight, (now + delay, next(order), *copy))
        if driver.status != Status.LOCAL:  # a hand-over lasts only as long as the parking
            judge.delivered = [p for p in judge.delivered if _may_still_hold(p, now, driver)]
        if not driver.is_silent:
            command = driver.command.tolist()
            base.command(now, *command)
            seen[
                judge.broken(now, *command, driver.activity is Activity.TURNING) or "commands"
            ] += 1
        if base.contacts > contacts:
            contacts = base.contacts
            has_just_set_off = now - rested[0] < 1.5 and settings.base.body_echoes
            seen[_contact_kind(base, rested[1] if has_just_set_off else None)] += 1
        rested = rested if base.is_moving else (now, base.pose)
        if (news := driver.news(now)) and news.reason:
            seen["halts"] += 1
    seen["parked"] += driver.status == Status.ARRIVED
    return seen


def _may_still_hold(packet: ControlPacket, now: float, driver: RobotDriver) -> bool:
    is_parked = driver.status == Status.ARRIVED
    return packet.kind != Kind.HAND_OVER or packet.start_time > now or is_parked


def _contact_kind(base: EmulatedBase, start: np.ndarray | None) -> str:
    """`start` is where a robot whose lidar has four posts before it has just set off."""
    discs = np.vstack([base.world.obstacles, base.world.low_obstacles])
    nearest = int(np.argmin(np.hypot(*(discs[:, :2] - base.pose[:2]).T) - discs[:, 2]))
    if nearest >= len(base.world.obstacles):
        return "low contacts"
    if start is not None:
        offset = complex(*(discs[nearest, :2] - start[:2]))
        from_post = abs(math.remainder(np.angle(offset) - start[2] - math.pi / 4, math.pi / 2))
        if from_post + discs[nearest, 2] / abs(offset) < math.radians(
            4
        ):  # up to the first free ray
            return "hidden contacts"
    return "contact"


def soak_all(seeds: range) -> Counter[str]:
    total = Counter[str]()
    with Pool() as pool:
        for seed, seen in zip(seeds, pool.imap(soak, seeds, chunksize=10), strict=True):
            total += seen
            if broken := [rule for rule in RULES if seen[rule]]:
                print(f"seed {seed}: {', '.join(broken)}", flush=True)
    return total


def _text(runs: int, total: Counter[str]) -> str:
    method = (
        f"{runs:,} seeded runs of {LENGTH:g} s, a third on each robot, among up to five discs\n"
        "of 0.01 to 0.3 m radius. Each draws a base as above, with drift, a bump reflex and low\n"
        "obstacles; a link that loses, delays, repeats and corrupts packets; a lidar that dies,\n"
        "freezes, speckles, sees the robot or only its front half; and odometry that goes silent,\n"
        "freezes, jumps or shakes.\n"
        "An input is expired unless a delivered packet holds it at that time,\n"
        "counted from its start, or from its arrival if it was late and the robot stood.\n"
        "A contact is one with a disc in the lidar's plane. A hidden one\n"
        "is with a leg that was wholly behind one of the robot's own posts when it set off,\n"
        "under 1.5 s before, so that no lidar could have seen it in time. Command: `make soak`."
    )
    names = ("commands", "halts", "low contacts", "hidden contacts", *RULES)
    rows = [[f"{total[name]:,}" for name in names]]
    return f"## Soak\n\n{method}\n\n{table([name.capitalize() for name in names], rows)}\n"


def section() -> str:
    return _text(RUNS, soak_all(range(RUNS)))


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else RUNS
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    seen = soak_all(range(first, first + runs))
    print(_text(runs, seen))
    raise SystemExit(any(seen[rule] for rule in RULES))
