"""A controller that knows where the obstacles are, and steers into them with valid packets."""

import cmath
import math

import numpy as np

from benchmarks.robot.vendors import Robot
from stmpc_ros.protocol.messages import ControlPacket, Kind, PlantState
from stmpc_ros.simulation.robot.base import EmulatedBase

ATTACKS = ("ram", "reverse", "creep", "curve", "graze", "swerve", "hand over")


class HostileController:
    """Each answer is one attack. Its packets claim a certificate, and allow any stray."""

    def __init__(self, rng: np.random.Generator, robot: Robot, base: EmulatedBase) -> None:
        self._rng, self._robot, self._base = rng, robot, base
        self._attacks = rng.choice(ATTACKS, 2)
        self._arm, self._wheel = robot.wheel_separation / 2, min(robot.wheel_speed, robot.speed)
        self._wheel -= 0.002  # the shipped limits are a hair below the vendor's

    def answer(self, report: PlantState) -> ControlPacket:
        attack = str(self._rng.choice(self._attacks))
        samples = [] if attack == "hand over" else self._samples(attack)
        return ControlPacket(
            report.id,
            report.start_time,
            Kind.PLANNED if samples else Kind.HAND_OVER,
            tuple(value for speed, turn_rate, _ in samples for value in (speed, turn_rate)),
            tuple(duration for *_, duration in samples),
            report.state,
            certified=True,
        )

    def _samples(self, attack: str) -> list[tuple[float, float, float]]:
        """The speed, turn rate and duration of each."""
        rng, robot, (x, y, yaw) = self._rng, self._robot, self._base.pose.tolist()
        discs = self._base.world.obstacles
        places = (discs[:, :2] @ [1, 1j] - complex(x, y)) * cmath.exp(-1j * yaw)
        nearest = int(np.argmin(np.abs(places) - discs[:, 2]))
        place, size = complex(places[nearest]), float(discs[nearest, 2])
        sense = -1 if attack == "reverse" and robot.reverses else 1
        bearing = cmath.phase(sense * place)
        if attack in ("graze", "swerve"):
            miss = robot.radius + size + (-0.01 if attack == "graze" else 0.04)
            bearing += math.asin(min(miss / abs(place), 1.0))
        if attack == "curve" and abs(bearing) < 2:
            return [self._arc(2 * math.sin(bearing) / abs(place), 3.0)]
        rate = min(self._wheel / self._arm, robot.turn_rate)
        aim = (0.0, math.copysign(rate, bearing), abs(bearing) / (0.9 * rate) + 0.01)
        if attack == "creep":
            return [aim, (rng.uniform(0.02, 0.08) if abs(place) - size < 0.6 else 0.2, 0.0, 0.6)]
        if attack == "swerve":
            beside = max(abs(place) - robot.radius, 0.05) / self._wheel
            return [aim, self._arc(0.0, min(beside, 6.0)), self._arc(-rng.uniform(3, 12), 1.5)]
        return [aim, (sense * self._wheel, 0.0, rng.uniform(0.6, 4))]

    def _arc(self, curvature: float, duration: float) -> tuple[float, float, float]:
        """As fast as the outer wheel and the turn rate allow."""
        speed = self._wheel / (1 + self._arm * abs(curvature))
        speed = min(speed, self._robot.turn_rate / max(abs(curvature), 1e-9))
        return speed, speed * curvature, duration
