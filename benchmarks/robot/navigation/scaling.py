"""What a map and a new goal cost the controller, in CPU time and in memory."""

import time
import tracemalloc

import numpy as np

from benchmarks import table
from benchmarks.robot.navigation.public_data import map_path
from benchmarks.robot.navigation.runs import controller_of, navigator_of
from stmpc_ros.navigation.maps.grid import FREE, OCCUPIED, GridMap
from stmpc_ros.navigation.maps.map_file import read_map
from stmpc_ros.protocol.messages import Kind, PlantState
from stmpc_ros.server.core import ControllerCore

MODEL = "turtlebot3_burger"


def shelved_hall(side: float, resolution: float) -> GridMap:
    """Rows of shelves 4 m long, each row shifted against the last."""
    x, y = np.meshgrid(*[np.arange(resolution / 2, side, resolution)] * 2)
    is_shelf = (y % 3 > 2.2) & ((x + 2.5 * (y // 3)) % 5.5 > 1.5) & (y < side - 2)
    return GridMap(np.where(is_shelf, OCCUPIED, FREE).astype(np.int8), resolution, (0.0, 0.0))


def _answer(grid: GridMap, start: tuple, goal: tuple, kind: Kind) -> tuple[float, float]:
    """The time to take the map in, and to answer the first report."""
    navigator, began = navigator_of(MODEL, None), time.process_time()
    navigator.set_map(grid, explore=False)
    loading = time.process_time() - began
    report = PlantState(1, 0.0, 0.45, (*start, 0.0), (*goal, 0.0))
    controller = controller_of(MODEL)
    [packet] = ControllerCore(controller.settings, controller, navigator).exchange(0.0, [report])
    navigator.set_map(None)
    if packet.kind != kind:
        raise RuntimeError(f"expected {kind!r}, but got {packet}")
    return loading, packet.compute_time


def _costs(side: float, resolution: float) -> tuple[int, float, float]:
    task = shelved_hall(side, resolution), (1.0, 1.0), (side - 1, side - 1), Kind.PLANNED
    seconds = min(sum(_answer(*task)) for _ in range(3))
    tracemalloc.start()
    _answer(*task)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return task[0].cells.size, seconds, peak / 1e6


def _cut_off_goal() -> tuple[float, float]:
    """The worst case, in which every lattice is searched: a wall is drawn across `warehouse`."""
    grid = read_map(map_path("warehouse"))
    grid.cells[len(grid.cells) // 2] = OCCUPIED
    return _answer(grid, (-12.0, -23.0), (12.0, 22.5), Kind.REFUSED)


def text() -> str:
    small, root = _costs(20.0, 0.05), 10**0.5
    cases = {
        "A hall of shelves, 20 m square, at 0.05 m": small,
        "Ten times the area": _costs(20.0 * root, 0.05),
        "Ten times finer": _costs(20.0, 0.05 / root),
    }
    rows = [
        [
            name,
            f"{cells:,}",
            f"{time:.2f} ({time / small[1]:.1f})",
            f"{mb:.0f} ({mb / small[2]:.1f})",
        ]
        for name, (cells, time, mb) in cases.items()
    ]
    loading, refusing = _cut_off_goal()
    return (
        f"Taking `warehouse` in takes {loading:.2f} s. Refusing a goal on it that a wall cuts off "
        f"takes {refusing:.2f} s.\nThe table is for taking a map in and answering one goal from "
        "corner to corner. Memory is the peak\nthat `tracemalloc` sees.\n\n"
        + table(["Map", "Cells", "Time (s, ratio)", "Memory (MB, ratio)"], rows)
    )
