"""Tells a robot whose way is blocked when something that it saw there has gone."""

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.robot.lidar.free_space import FreeSpace
from stmpc_ros.robot.lidar.walkers import FEWEST_ECHOES

_SHUFFLE = 0.15  # m that someone who stands may shift, and still be there
_SCANS = 3  # in a row, since the echoes of a thin thing may all drop out of one or two
_DOORWAY = 1.0  # m within which one who is leaving may still be in the way
_SETTLED = 4  # scans without a change there, after which nobody is leaving any more


class DoorWatch:
    """The robot does not know its route, so it watches all that the refused report showed."""

    def __init__(self, blocked: FreeSpace) -> None:
        self._blocked, self._recent = blocked, [blocked]
        self._streaks = np.zeros(len(blocked.echoes), dtype=int)
        self.has_cleared = False

    def update(self, space: FreeSpace) -> None:
        if space is self._recent[-1]:
            return
        earlier, self._recent = self._recent[0], [*self._recent, space][-_SETTLED:]
        places, is_gone = self._blocked.echoes, space.holds(self._blocked)
        is_gone[is_gone] = _distances(places[is_gone], space.echoes) > _SHUFFLE
        self._streaks = np.where(is_gone, self._streaks + 1, 0)
        freed = places[self._streaks >= _SCANS]
        # One who walks straight away enters no floor that was seen free, but leaves some.
        stirring = np.append(
            space.echoes[earlier.holds(space)], earlier.echoes[space.holds(earlier)]
        )
        is_busy = (_distances(stirring, freed) < _DOORWAY).sum() >= FEWEST_ECHOES
        self.has_cleared = len(freed) >= FEWEST_ECHOES and not is_busy


def _distances(places: Array, others: Array) -> Array:
    return np.asarray(np.abs(places[:, None] - others).min(axis=1, initial=np.inf))
