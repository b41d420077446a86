"""The distance from any place to the walls of a map, quick enough to match each scan against."""

import math

import numpy as np
from scipy.ndimage import distance_transform_edt, map_coordinates

from stmpc_ros.arrays import Array
from stmpc_ros.navigation.maps.grid import OCCUPIED, GridMap

_FINEST = 0.02  # m; smaller cells are merged
_STRIP = 1000  # rows that are worked out at once, which bounds the memory
_SLOPE_STEP = 0.06  # m each way; over less, each cell's corner would look like a wall of its own


class WallField:
    """Places are x + iy. A distance is negative within a wall, and capped at `farthest`."""

    def __init__(self, grid: GridMap, farthest: float) -> None:
        merged = max(round(_FINEST / grid.resolution), 1)
        self.step, is_wall = merged * grid.resolution, grid.cells == OCCUPIED
        is_wall = np.pad(is_wall, [(0, -size % merged) for size in is_wall.shape])
        is_wall = is_wall.reshape(len(is_wall) // merged, merged, -1, merged).any(axis=(1, 3))
        border = math.ceil(farthest / self.step) + 1
        is_wall = np.pad(is_wall, border)
        self._first_centre = complex(*grid.origin) + (0.5 - border) * self.step * (1 + 1j)
        self._field: Array = np.full(is_wall.shape, farthest, np.float32)
        for top in range(0, len(is_wall), _STRIP):
            first = max(top - border, 0)
            if (strip := is_wall[first : top + _STRIP + border]).any():
                cells = distance_transform_edt(~strip) - distance_transform_edt(strip)
                distances = (cells - np.sign(cells) / 2)[top - first :][:_STRIP] * self.step
                self._field[top : top + _STRIP] = np.clip(distances, -farthest, farthest)

    def distances(self, places: Array) -> Array:
        cells = (places - self._first_centre) / self.step
        return np.asarray(
            map_coordinates(self._field, [cells.imag, cells.real], float, order=1, mode="nearest")
        )

    def normals(self, places: Array) -> Array:
        """Unit vectors away from the walls at these places on them."""
        step = max(_SLOPE_STEP, self.step)
        sides = self.distances(places[:, None] + step * np.array([1, -1, 1j, -1j]))
        slopes = sides @ np.array([1, -1, 1j, -1j])
        return np.asarray(slopes / np.maximum(np.abs(slopes), 1e-9))

    def shifted_distances(self, places: Array, shifts: Array) -> Array:
        """At the nearest cell: for each place, each shift in y, and each shift in x."""
        cells, (height, width) = (places - self._first_centre) / self.step, self._field.shape
        rows = np.clip(cells.imag[:, None] + shifts / self.step + 0.5, 0, height - 1).astype(int)
        columns = np.clip(cells.real[:, None] + shifts / self.step + 0.5, 0, width - 1).astype(int)
        return np.asarray(self._field.take(width * rows[:, :, None] + columns[:, None, :]))
