"""The exact path of a unicycle under held samples. A move is a distance, a turn and a duration."""

import numpy as np

from stmpc_ros.arrays import Array

STEP = 0.02  # m between the poses of a path, at most: less than the least clearance


def roll(pose: Array, moves: Array) -> tuple[Array, Array]:
    """The poses from `pose` on, and their times."""
    counts = (np.abs(moves[:, 0]) / STEP).astype(int) + 1
    distances, turns, durations = np.repeat(moves / counts[:, None], counts, axis=0).T
    yaws = pose[2] + np.append(0.0, np.cumsum(turns))
    chords = distances * np.sinc(turns / (2 * np.pi)) * np.exp(1j * (yaws[:-1] + turns / 2))
    places = complex(pose[0], pose[1]) + np.append(0.0, np.cumsum(chords))
    return np.column_stack([places.real, places.imag, yaws]), np.append(0.0, np.cumsum(durations))


def straight(start: Array, end: Array) -> Array:
    """The places along a line."""
    return np.linspace(start, end, int(np.hypot(*(end - start)) / STEP) + 2)


def until(moves: Array, time: float) -> Array:
    """The moves, cut off at `time`."""
    durations = moves[:, 2]
    shares = np.clip((time - np.cumsum(durations) + durations) / durations, 0.0, 1.0)
    return np.asarray((moves * shares[:, None])[shares > 1e-6])
