"""On a shared floor, keeps the robot to the part that its controller has claimed for it."""

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.arcs import roll, straight
from stmpc_ros.protocol.messages import ControlPacket, Kind


class Envelope:
    """It allows every place until a packet has named a width."""

    def __init__(self, gains: Array) -> None:
        self._gains, self.is_on = gains, False
        self._present: tuple[Array, float] | None = None  # a path, and the most distance from it
        self._next: tuple[float, tuple[Array, float]] | None = None  # from when on

    def take(self, now: float, packet: ControlPacket, goal: Array, width: float | None) -> None:
        """For a packet that the robot has accepted."""
        self._advance(now)
        self.is_on, start = width is not None, np.array(packet.start_state)
        if width is None or len(start) != 3 or not np.isfinite(start).all():
            self.close()
            return
        if packet.kind == Kind.HAND_OVER:
            path = straight(start[:2], goal[:2])
        else:
            durations = np.array(packet.durations)[:, None]
            moves = self._gains * np.reshape(packet.samples, (-1, 2)) * durations
            path = roll(start, np.hstack([moves, durations]))[0][:, :2]
        self._next = packet.start_time, (path, width)

    def close(self) -> None:
        """The robot has said that it stays, so the controller has freed the rest."""
        self._present = self._next = None

    def allows(self, now: float, place: Array) -> bool:
        if not self.is_on:
            return True
        self._advance(now)
        path, width = self._present or (np.full((1, 2), np.inf), 0.0)
        return bool(np.hypot(*(path - place[:2]).T).min() <= width)

    def _advance(self, now: float) -> None:
        if self._next and now >= self._next[0]:
            self._present, self._next = self._next[1], None
