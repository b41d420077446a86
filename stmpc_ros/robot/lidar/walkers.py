"""Finds what moves among a lidar's echoes, and estimates its velocity.

An echo has moved if it lies where most recent scans saw free floor. A wall or a post never does,
however the robot's own motion changes the part of it that is in view.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from stmpc_ros.arrays import Array
from stmpc_ros.robot.lidar.free_space import FreeSpace

_FASTEST, _SLOWEST = 2.5, 0.15  # m/s: a jog; and what the noise of a walker's middle may feign
_MEMORY = 0.7  # s of scans, in which the slowest walker leaves its own outline
_SHORTEST_GAP = 0.09  # s between the scans that are used, which bounds the work for a fast lidar
_SMOOTHING = 0.5  # s over which a velocity is taken: one step, since legs move in turns
_UNSEEN_FOR = 0.3  # s that a walker may be hidden, as behind one of the robot's own posts
_STRIDE = 0.35  # m between echoes that may belong to the two legs of one walker
FEWEST_ECHOES = 3  # fewer may be speckle, or a thin post that the earlier rays have missed


@dataclass(frozen=True)
class Walker:
    """Anything that moves. Places are x + iy in the estimator's local frame."""

    echoes: Array
    trail: tuple[tuple[float, complex], ...]  # when and where its middle was seen

    @property
    def seen_at(self) -> float:
        return self.trail[-1][0]

    @property
    def is_new(self) -> bool:
        """It has moved, but one scan does not tell where to."""
        return len(self.trail) == 1

    @property
    def velocity(self) -> complex:
        (began, first), (ended, last) = self.trail[0], self.trail[-1]
        return (last - first) / (ended - began) if ended > began else 0j

    def place_at(self, time: float) -> complex:
        return self.trail[-1][1] + self.velocity * (time - self.seen_at)


class WalkerTracker:
    def __init__(self, reach: float) -> None:
        self._reach = reach
        self._scans: deque[tuple[float, FreeSpace]] = deque()
        self._tracks: list[Walker] = []
        self.walkers: list[Walker] = []

    def update(self, time: float, space: FreeSpace) -> None:
        scans = self._scans
        if scans and 0 <= time - scans[-1][0] < _SHORTEST_GAP:
            return
        while len(scans) > 1 and not 0 < time - scans[0][0] <= _MEMORY:
            scans.popleft()
        # One scan alone may have missed a thin thing.
        votes = sum((earlier.holds(space) for _, earlier in scans), np.zeros(len(space.echoes)))
        has_moved = votes > len(scans) / 2
        scans.append((time, space))
        moved = space.echoes[has_moved & (np.abs(space.echoes - space.origin) < self._reach)]
        old = [track for track in self._tracks if track.seen_at < time]
        found = [_continued(time, echoes, old) for echoes in _groups(moved)]
        continued = {seen for track in found for seen in track.trail}
        hidden = [
            track
            for track in old
            if track.trail[-1] not in continued and time - track.seen_at <= _UNSEEN_FOR
        ]
        self._tracks = found + hidden
        self.walkers = [track for track in self._tracks if abs(track.velocity) > _SLOWEST]
        self.walkers += [track for track in found if track.is_new]

    def standing(self, echoes: Array) -> Array:
        """Those of these echoes that are of no walker."""
        if not self.walkers:
            return echoes
        moving = np.concatenate([walker.echoes for walker in self.walkers])
        return echoes[np.abs(echoes[:, None] - moving).min(axis=1) > _STRIDE]


def _groups(echoes: Array) -> list[Array]:
    if len(echoes) < FEWEST_ECHOES:
        return []
    count, labels = connected_components(np.abs(echoes[:, None] - echoes) < _STRIDE, directed=False)
    groups = (echoes[labels == label] for label in range(count))
    return [group for group in groups if len(group) >= FEWEST_ECHOES]


def _continued(time: float, echoes: Array, old: list[Walker]) -> Walker:
    """With the trail of the nearest earlier track that can have come here."""
    middle = complex(echoes.mean())
    near = [t for t in old if abs(middle - t.trail[-1][1]) < _FASTEST * (time - t.seen_at)]
    if not near:
        return Walker(echoes, ((time, middle),))
    *earlier, last = min(near, key=lambda track: abs(middle - track.place_at(time))).trail
    recent = (seen for seen in earlier if time - seen[0] <= _SMOOTHING)
    return Walker(echoes, (*recent, last, (time, middle)))
