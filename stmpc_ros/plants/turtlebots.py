"""What the three TurtleBots can do, from their vendors' sources and manuals."""

from dataclasses import dataclass

import numpy as np

from stmpc_ros.control.sets import Polytope


@dataclass(frozen=True)
class TurtleBot:
    speed: float  # rated, in m/s
    turn_rate: float  # rated, in rad/s
    wheel_speed: float  # the most that a wheel may be asked for, in m/s
    wheel_separation: float
    radius: float  # of a circle around the robot, from the middle of its axle
    reverses: bool = True

    def input_set(self) -> Polytope:
        """The rated limits and both wheels' limits, on speed and turn rate."""
        arm = self.wheel_separation / 2
        wheels = [[1, arm], [1, -arm], [-1, arm], [-1, -arm]]
        rated = [[1, 0], [-1, 0], [0, 1], [0, -1]]
        limits = np.array(
            [self.speed, self.speed if self.reverses else 0.0, self.turn_rate, self.turn_rate]
        )
        # A rated limit that the wheels already imply would only slow the solver.
        needed = limits < self.wheel_speed / np.array([1, 1, arm, arm])
        return Polytope(
            np.vstack([wheels, np.array(rated)[needed]]),
            np.append(np.full(4, self.wheel_speed), limits[needed]),
        )


TURTLEBOTS = {
    # A Burger's motor ignores a command above 0.2097 m/s, and keeps its last speed.
    "turtlebot3_burger": TurtleBot(0.22, 2.84, 0.208, 0.160, 0.105),
    "turtlebot3_waffle": TurtleBot(0.26, 1.82, 0.265, 0.287, 0.22),
    # The Create 3 base blocks reversing after about 0.15 m.
    "turtlebot4": TurtleBot(0.306, 1.9, 0.305, 0.233, 0.175, reverses=False),
}
