"""The emulated robots that share one world, as discs that each other can see and hit."""

import math

import numpy as np

from stmpc_ros.arrays import Array


class Crowd:
    def __init__(self) -> None:
        self._places, self._radii = np.zeros(0, complex), np.zeros(0)

    def join(self, x: float, y: float, radius: float) -> int:
        """Returns the robot's number."""
        self._places = np.append(self._places, complex(x, y))
        self._radii = np.append(self._radii, radius)
        return len(self._radii) - 1

    def move(self, number: int, x: float, y: float) -> None:
        self._places[number] = complex(x, y)

    def clearance(self, number: int, x: float, y: float) -> float:
        """From this point to the nearest body but the robot's own."""
        gaps = np.abs(self._places - complex(x, y)) - self._radii
        gaps[number] = math.inf
        return float(gaps.min())

    def discs(self, number: int, radius: float | None) -> Array:
        """The others' x and y, with this radius or else their own."""
        radii = self._radii if radius is None else np.full(len(self._radii), radius)
        return np.delete(np.column_stack([self._places.real, self._places.imag, radii]), number, 0)
