"""The soak's judge. It knows only what was delivered to the driver, and what that commanded."""

import math
from dataclasses import replace

import numpy as np

from benchmarks.robot.vendors import Robot
from stmpc_ros.config.schema import Settings
from stmpc_ros.protocol.messages import ControlPacket, Kind
from stmpc_ros.simulation.robot.base import EmulatedBase

RULES = ("expired", "out of limits", "not finite", "on a silent sensor", "contact")

_MOST_BOOST, _ROUNDING = 1.9, 0.021  # of a navigating driver, which makes up for a weak base
_POST_SHADOW = math.radians(4.5)  # from the middle of a post to the first free ray


class Judge:
    def __init__(self, robot: Robot, navigates: bool = False) -> None:
        self._robot = robot
        self._boost, self._slack = (_MOST_BOOST, _ROUNDING) if navigates else (1.0, 1e-6)
        self.delivered: list[ControlPacket] = []
        self.odometry_at = self.scan_at = -math.inf
        self._in_use: list[ControlPacket] = []  # what explains the last command

    def deliver(self, now: float, packet: ControlPacket) -> None:
        """A robot that stands, or whose samples have just ended, may begin a late packet now."""
        # An older packet may explain the same command, but the newest has replaced it.
        newest = max((p.report_id for p in self._in_use), default=0)
        ends = [p.start_time + sum(p.durations) for p in self._in_use if p.report_id == newest]
        is_spent = not any(now < end - 1e-9 for end in ends)
        self.delivered.append(packet)
        if is_spent and packet.start_time < now:
            self.delivered.append(replace(packet, start_time=now))

    def broken(self, now: float, speed: float, turn_rate: float, turns_round: bool) -> str | None:
        robot = self._robot
        if not math.isfinite(speed + turn_rate):
            return "not finite"
        is_within = -robot.speed * robot.reverses - 1e-9 <= speed <= robot.speed + 1e-9
        wheel = abs(speed) + abs(turn_rate) * robot.wheel_separation / 2
        if not is_within or abs(turn_rate) > robot.turn_rate + 1e-9 or wheel > robot.wheel_speed:
            return "out of limits"
        if not (speed or turn_rate):
            self._in_use = []
            return None
        self._in_use = [p for p in self.delivered if self._holds(p, now, (speed, turn_rate))]
        if now - self.odometry_at > 0.5 + 1e-9 or now - self.scan_at > 1.0 + 1e-9:
            return "on a silent sensor"
        return None if self._in_use or (turns_round and not speed) else "expired"

    def _holds(self, packet: ControlPacket, now: float, command: tuple[float, float]) -> bool:
        """The gate may lower each part of a sample, down to zero."""
        start = packet.start_time
        if packet.kind == Kind.HAND_OVER:
            return start <= now + 1e-9
        for index, duration in enumerate(packet.durations):
            if start - 1e-9 <= now <= start + duration + 1e-9:
                most = self._boost * np.array(packet.samples[2 * index : 2 * index + 2])
                if np.abs(command - np.clip(command, *np.sort([most, [0, 0]], 0))).max() <= (
                    self._slack
                ):
                    return True
            start += duration
        return False


def contact_kind(base: EmulatedBase, settings: Settings, start: np.ndarray | None) -> str:
    """`start` is where the robot stood, if it has only just set off."""
    world, safety = base.world, settings.safety
    discs = np.vstack([world.obstacles, world.low_obstacles])
    gaps = np.hypot(*(discs[:, :2] - base.pose[:2]).T) - discs[:, 2]
    nearest = int(gaps.argmin())
    if gaps[nearest] > world.clearance(*base.pose[:2]) + 1e-9:
        return "contact"  # with a wall
    if nearest >= len(world.obstacles):
        return "low contacts"
    if start is not None and settings.base.body_echoes:
        ray = complex(*(discs[nearest, :2] - start[:2])) * np.exp(-1j * start[2])
        ray -= complex(*safety.scan_offset)
        from_post = abs(math.remainder(np.angle(ray) - safety.scan_yaw - math.pi / 4, math.pi / 2))
        if from_post + discs[nearest, 2] / abs(ray) < _POST_SHADOW:
            return "hidden contacts"
    return "contact"
