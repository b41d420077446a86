"""Seeded faults between the driver and its world: on the link, the lidar and the odometry."""

import math
from dataclasses import replace

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.protocol.messages import ControlPacket, Kind
from stmpc_ros.robot.lidar.scan import Scan


class FaultPeriods:
    """A sensor that fails now and then, in one of some ways, for up to three seconds."""

    def __init__(
        self, rng: np.random.Generator, ways: list[str], length: float, rate: float = 0.7
    ) -> None:
        self._faults = [
            (start := rng.uniform(0, length), start + rng.uniform(0.1, 3), str(rng.choice(ways)))
            for _ in range(rng.poisson(rate))
        ]

    def at(self, now: float) -> str | None:
        return next((way for start, end, way in self._faults if start <= now < end), None)


class FaultyOdometry:
    def __init__(self, rng: np.random.Generator, length: float) -> None:
        self._rng, self._faults = (
            rng,
            FaultPeriods(rng, ["silent", "frozen", "shifted", "noisy"], length),
        )
        self._shift = rng.normal(size=3) * rng.choice([0.05, 0.3, 3])
        self._last: Array | None = None

    def read(self, now: float, pose: Array) -> Array | None:
        match self._faults.at(now):
            case "silent":
                return None
            case "frozen":
                return self._last
            case "shifted":
                return pose + self._shift
            case "noisy":
                return pose + self._rng.normal(size=3) * 0.01
        self._last = pose
        return pose


class FaultyLidar:
    def __init__(self, rng: np.random.Generator, length: float, settings: Settings) -> None:
        self._rng, self._faults = rng, FaultPeriods(rng, ["silent", "zero", "nan", "empty"], length)
        safety = settings.safety
        self._ahead = safety.scan_yaw if safety.scan_upside_down else -safety.scan_yaw
        self._sees_front_only = rng.random() < 0.3 and not settings.base.cut_scans
        self._stray_share = rng.choice([0, 0, 0.2, 0.5])
        self._time_factor = rng.choice([1, 1, 1, 0, -1])  # some drivers state none, or reverse it
        self._freezes = FaultPeriods(rng.spawn(1)[0], ["frozen"], length, rate=0.2)
        self._last: Scan | None = None

    def read(self, now: float, scan: Scan) -> Scan | None:
        fresh = self._spoil(now, scan)
        if not self._freezes.at(now):
            self._last = fresh
        return self._last

    def _spoil(self, now: float, scan: Scan) -> Scan | None:
        if (fault := self._faults.at(now)) == "silent":
            return None
        if fault:
            rays = 0 if fault == "empty" else len(scan.ranges)
            return replace(scan, ranges=np.full(rays, 0.0 if fault == "zero" else math.nan))
        scan = replace(scan, ray_time=self._time_factor * scan.ray_time)
        ahead = round((self._ahead - scan.first_angle) % math.tau / scan.angle_step)
        if self._rng.random() < self._stray_share and ahead < len(scan.ranges):
            scan.ranges[ahead] = 0.25
        if self._sees_front_only:
            rays = np.arange(ahead - 90, ahead + 91)
            ranges = scan.ranges.take(rays, mode="wrap")
            return replace(scan, first_angle=rays[0] * scan.angle_step, ranges=ranges)
        return scan


class FaultyLink:
    """Loses, delays, repeats, reorders, shortens and corrupts the controller's packets."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self.loss, self._corruption = rng.choice([0, 0.1, 0.4]), rng.choice([0, 0, 0.3])
        self._delay, self._longest = rng.choice([0.01, 0.05, 0.2]), rng.choice([0.4, 99, 99, 99])

    def deliveries(self, packet: ControlPacket) -> list[tuple[float, ControlPacket, bool]]:
        """Each copy's delay, the copy, and whether it is intact."""
        rng, copies = self._rng, []
        packet = replace(packet, durations=tuple(min(d, self._longest) for d in packet.durations))
        for _ in range(0 if rng.random() < self.loss else rng.integers(1, 3)):
            delay = rng.exponential(self._delay) if rng.random() < 0.9 else rng.uniform(1, 5)
            is_intact = packet.kind != Kind.PLANNED or rng.random() >= self._corruption
            copies.append((delay, packet if is_intact else self._corrupt(packet), bool(is_intact)))
        return copies

    def _corrupt(self, packet: ControlPacket) -> ControlPacket:
        field = str(self._rng.choice(["samples", "durations"]))
        wrong = float(self._rng.choice([math.nan, math.inf, -50.0, 50.0]))
        return replace(packet, **{field: (wrong, *getattr(packet, field)[self._rng.integers(2) :])})
