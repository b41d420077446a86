"""Makes recorded values safe to show. A bag can hold any number and any text."""

import re
from collections.abc import Sequence
from enum import IntEnum

from stmpc_ros.protocol.messages import ControlPacket

# Sums and axis limits of numbers below this cannot overflow.
_LARGEST = 1e100


def finite(value: float) -> float | None:
    return float(value) if abs(value) < _LARGEST else None


def finite_list(values: Sequence[float]) -> list[float]:
    """All of the values, or none if one of them is not finite."""
    return [float(v) for v in values] if all(abs(v) < _LARGEST for v in values) else []


def held_samples(packet: ControlPacket) -> tuple[list[float], list[list[float]]]:
    """The N hold times and the N inputs of a packet; both are empty if it is malformed."""
    durations, flat = finite_list(packet.durations), finite_list(packet.samples)
    if not durations or not flat or len(flat) % len(durations) or min(durations) < 0:
        return [], []
    size = len(flat) // len(durations)
    return durations, [flat[start : start + size] for start in range(0, len(flat), size)]


def label(names: type[IntEnum], value: int) -> str:
    try:
        return names(value).name.lower()
    except ValueError:
        return "unknown"


def printable(text: str) -> str:
    """Spells out line breaks, terminal codes and other control characters."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def natural_order(name: str) -> list[tuple[int, str]]:
    """A key that sorts robot2 before robot10."""
    parts = re.split(r"([0-9]+)", name)
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if index % 2 else (0, part)
        for index, part in enumerate(parts)
    ]


def count(number: int, noun: str) -> str:
    plural = {"sketch": "sketches", "itinerary": "itineraries"}.get(noun, f"{noun}s")
    return f"{number} {noun if number == 1 else plural}"
