"""The few numbers that describe a differential-drive robot, and what follows from them."""

import math
from dataclasses import dataclass

import numpy as np

from stmpc_ros.config.schema import ROBOT_MODELS, Settings
from stmpc_ros.control.sets import Polytope
from stmpc_ros.errors import InputError

_LIDAR_OVERHANG = 0.05  # m, a lidar's own radius: its middle may lie this far outside the body
_STEP_ERROR = 0.1  # m that a base may fall behind after a step of its speed
_LEG_SHARE = 0.85  # of the horizon's driving time; the rest is for curves and slowing down


@dataclass(frozen=True)
class DifferentialDrive:
    radius: float  # m, of a circle around the robot, from the middle of its axle
    wheel_separation: float  # m
    max_speed: float  # m/s
    max_turn_rate: float  # rad/s
    max_wheel_speed: float  # m/s
    deceleration: float  # m/s^2
    reverses: bool

    @classmethod
    def of(cls, settings: Settings) -> "DifferentialDrive":
        """Raises InputError, with the key's name, for a robot that cannot be."""
        if not settings.is_robot:
            raise InputError(f"plant.model must be one of {', '.join(ROBOT_MODELS)} for a robot")
        given = settings.robot
        radius, separation, speed = given.radius, given.wheel_separation, given.max_speed
        if radius is None or separation is None or speed is None:
            needed = "radius", "wheel_separation", "max_speed"
            missing = ", ".join(f"robot.{key}" for key in needed if getattr(given, key) is None)
            raise InputError(f"plant.model {settings.plant.model} needs {missing}")
        if separation > 2 * radius:
            raise InputError(
                f"robot.wheel_separation of {separation:g} m puts the wheels outside robot.radius "
                f"of {radius:g} m, which must enclose the whole robot"
            )
        wheel = speed + given.wheel_speed_margin
        turn_rate = given.max_turn_rate or 2 * wheel / separation
        robot = cls(radius, separation, speed, turn_rate, wheel, given.deceleration, given.reverses)
        robot.check_lidar("safety.scan_offset", settings.safety.scan_offset)
        if settings.base.scan_offset is not None:
            robot.check_lidar("base.scan_offset", settings.base.scan_offset)
        return robot

    def check_lidar(self, name: str, offset: tuple[float, ...]) -> None:
        if len(offset) != 2:
            raise InputError(f"{name} needs two numbers, x and y in m, not {len(offset)}")
        if (distance := math.hypot(*offset)) > self.radius + _LIDAR_OVERHANG:
            raise InputError(
                f"{name} puts the lidar {distance:.3g} m from the axle, outside robot.radius of "
                f"{self.radius:g} m, which must enclose the whole robot"
            )

    @property
    def speed_step(self) -> float:
        """The largest change of speed that the base follows at once, near enough."""
        return math.sqrt(2 * self.deceleration * _STEP_ERROR)

    def braking_way(self, speed: float) -> float:
        return speed**2 / (2 * self.deceleration)

    def input_set(self) -> Polytope:
        """The robot's limits and both wheels' limits, on speed and turn rate."""
        arm, speed, turn_rate = self.wheel_separation / 2, self.max_speed, self.max_turn_rate
        wheels = [[1, arm], [1, -arm], [-1, arm], [-1, -arm]]
        rated = [[1, 0], [-1, 0], [0, 1], [0, -1]]
        limits = np.array([speed, speed if self.reverses else 0.0, turn_rate, turn_rate])
        # A limit that the wheels already imply would only slow the solver.
        needed = limits < self.max_wheel_speed / np.array([1, 1, arm, arm])
        return Polytope(
            np.vstack([wheels, np.array(rated)[needed]]),
            np.append(np.full(4, self.max_wheel_speed), limits[needed]),
        )


def horizon_for(reach: float, speed: float, turn_rate: float) -> float:
    """The time to turn round, drive `reach`, and turn round again."""
    return reach / (_LEG_SHARE * speed) + math.tau / turn_rate


def reach_within(horizon: float, speed: float, turn_rate: float) -> float:
    """The inverse of `horizon_for`."""
    return _LEG_SHARE * speed * (horizon - math.tau / turn_rate)
