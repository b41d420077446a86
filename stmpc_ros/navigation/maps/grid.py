"""An occupancy grid, from whatever source."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stmpc_ros.errors import InputError

FREE, OCCUPIED, UNKNOWN = 0, 100, -1
MAX_CELLS = 25_000_000
RESOLUTIONS = (0.001, 10.0)
MAX_ORIGIN = 1e8  # leaves room for UTM coordinates

_SURELY_FREE, _SURELY_OCCUPIED = 0.25, 0.65  # the defaults of Nav2's map saver

Cells = NDArray[np.int8]


@dataclass(frozen=True, eq=False)
class GridMap:
    """`cells[row, column]` is FREE, OCCUPIED or UNKNOWN, with row 0 at the lowest y.

    `resolution` is a cell's side, and `origin` the x and y of the grid's lower left corner, in m.
    """

    cells: Cells
    resolution: float
    origin: tuple[float, float]

    def __post_init__(self) -> None:
        check_size(*self.cells.shape[::-1])
        low, high = RESOLUTIONS
        if not low <= self.resolution <= high:
            raise InputError(
                f"the map's resolution must be from {low:g} to {high:g} m, not {self.resolution:g}"
            )
        x, y = self.origin
        if not math.hypot(x, y) <= MAX_ORIGIN:
            raise InputError(
                f"the map's origin must be within {MAX_ORIGIN:g} m of zero, not ({x:g}, {y:g})"
            )

    @classmethod
    def from_occupancy_grid(
        cls,
        data: ArrayLike,
        width: int,
        height: int,
        resolution: float,
        origin: tuple[float, float],
    ) -> "GridMap":
        """From the fields of a nav_msgs/OccupancyGrid, whose `data` is in percent."""
        check_size(width, height)
        percent = np.asarray(data)
        if percent.size != width * height:
            raise InputError(f"the map is {width} by {height} cells, but has {percent.size} values")
        cells = classify_percent(percent.reshape(height, width), _SURELY_FREE, _SURELY_OCCUPIED)
        return cls(cells, float(resolution), (float(origin[0]), float(origin[1])))

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The least and greatest x, then y."""
        (x, y), (rows, columns) = self.origin, self.cells.shape
        return x, x + columns * self.resolution, y, y + rows * self.resolution


def check_size(width: int, height: int) -> None:
    if min(width, height) < 1 or width * height > MAX_CELLS:
        raise InputError(
            f"the map is {width} by {height} cells; it must have from 1 to {MAX_CELLS:,} cells"
        )


def classify(occupancy: NDArray[np.generic], free: float, occupied: float) -> Cells:
    """Whatever lies between the two thresholds is unknown."""
    cells = np.full(occupancy.shape, UNKNOWN, np.int8)
    cells[np.less_equal(occupancy, free)] = FREE
    cells[np.greater_equal(occupancy, occupied)] = OCCUPIED
    return cells


def classify_percent(percent: NDArray[np.generic], free: float, occupied: float) -> Cells:
    """The thresholds are shares of 1. A value that is no percentage is unknown."""
    cells = classify(percent, round(100 * free, 9), round(100 * occupied, 9))
    cells[np.less(percent, 0) | np.greater(percent, 100)] = UNKNOWN
    return cells
