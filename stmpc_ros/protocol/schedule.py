"""The timetable of samples that the plant is holding."""

import math
from dataclasses import dataclass

from stmpc_ros.arrays import Array

_NEGLIGIBLE = 1e-9  # s, the rounding of a sum of durations


@dataclass(frozen=True)
class _Piece:
    start: float
    end: float
    sample: Array


class Schedule:
    def __init__(self) -> None:
        self._pieces: list[_Piece] = []

    @property
    def end(self) -> float:
        return self._pieces[-1].end if self._pieces else -math.inf

    def replace_from(self, start: float, samples: Array, durations: Array, now: float) -> None:
        """Keeps what lies between `now` and `start`, and continues with the given samples."""
        kept = (piece for piece in self._pieces if piece.end > now and piece.start < start)
        self._pieces = [_Piece(piece.start, min(piece.end, start), piece.sample) for piece in kept]
        for sample, duration in zip(samples, durations.tolist(), strict=True):
            self._pieces.append(_Piece(start, start + duration, sample))
            start += duration

    def sample_at(self, time: float) -> Array | None:
        return next((p.sample for p in self._pieces if p.start <= time < p.end), None)

    def next_switch(self, time: float) -> float:
        edges = (edge for piece in self._pieces for edge in (piece.start, piece.end))
        return next((edge for edge in edges if edge > time), math.inf)

    def between(self, start: float, end: float) -> list[tuple[Array, float]]:
        """The samples that follow each other from `start` towards `end`, with their durations."""
        held = []
        for piece in self._pieces:
            duration = min(piece.end, end) - start
            if piece.start <= start + _NEGLIGIBLE and duration > _NEGLIGIBLE:
                held.append((piece.sample, duration))
                start += duration
        return held
