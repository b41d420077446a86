"""Maps that are drawn from rectangles."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stmpc_ros.navigation.maps.grid import FREE, OCCUPIED, GridMap


def drawn(
    width: float, height: float, *walls: Sequence[float], resolution: float = 0.05
) -> GridMap:
    """A room with its corner at the origin. A wall is its least and greatest x, then y."""
    x, y = (np.arange(-0.1 + resolution / 2, side + 0.1, resolution) for side in (width, height))
    x, y = np.meshgrid(x, y)
    is_wall = (x < 0) | (x > width) | (y < 0) | (y > height)
    for left, right, bottom, top in walls:
        is_wall |= (left < x) & (x < right) & (bottom < y) & (y < top)
    return GridMap(np.where(is_wall, OCCUPIED, FREE).astype(np.int8), resolution, (-0.1, -0.1))


def saved(grid: GridMap, path: Path) -> str:
    """As a map server's files."""
    greys = np.select([grid.cells == FREE, grid.cells == OCCUPIED], [254, 0], 205).astype(np.uint8)
    header = f"P5 {greys.shape[1]} {greys.shape[0]} 255\n".encode()
    path.with_suffix(".pgm").write_bytes(header + greys[::-1].tobytes())
    path.write_text(
        f"image: {path.stem}.pgm\nresolution: {grid.resolution}\norigin: {[*grid.origin, 0]}\n"
        "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
    return str(path)
