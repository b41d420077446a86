"""The three TurtleBots by their vendors' manuals and URDFs, for judges of our own numbers."""

from typing import NamedTuple


class Robot(NamedTuple):
    speed: float  # rated, in m/s
    turn_rate: float  # rated, in rad/s
    wheel_speed: float  # the firmware's limit, in m/s
    wheel_separation: float
    radius: float
    lidar_x: float  # from the axle
    reverses: bool = True


TURTLEBOTS = {
    "turtlebot3_burger": Robot(0.22, 2.84, 0.209, 0.160, 0.124, -0.032),
    "turtlebot3_waffle": Robot(0.26, 1.82, 0.267, 0.287, 0.238, -0.064),
    "turtlebot4": Robot(0.306, 1.9, 0.306, 0.233, 0.175, -0.04, reverses=False),
}
