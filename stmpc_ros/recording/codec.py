"""Converts the messages to and from CDR, the bytes that cross DDS and fill the bags.

It needs neither ROS nor generated code, so a simulation counts the same bytes as the nodes send.
"""

import math
import struct
from enum import Enum, auto
from typing import Any, TypeVar

from stmpc_ros.protocol.messages import ControlPacket, Message, PlantState, PlantTrace, RobotStatus

M = TypeVar("M", bound=Message)

NANOSECONDS = 10**9

_LITTLE_ENDIAN = b"\x00\x01\x00\x00"
_BYTE_ORDERS = {b"\x00\x00": ">", b"\x00\x01": "<"}


class _Field(Enum):
    BOOL = auto()
    UINT8 = auto()
    UINT32 = auto()
    FLOAT = auto()
    FLOATS = auto()
    TIME = auto()
    STRING = auto()


# The fields in the order of msg/*.msg.
_LAYOUTS: dict[type, dict[str, _Field]] = {
    PlantState: {
        "id": _Field.UINT32,
        "last_packet": _Field.UINT32,
        "stamp": _Field.TIME,
        "start_time": _Field.TIME,
        "state": _Field.FLOATS,
        "goal": _Field.FLOATS,
        "pending_samples": _Field.FLOATS,
        "pending_durations": _Field.FLOATS,
        "round_trip": _Field.FLOAT,
        "cause": _Field.UINT8,
        "local": _Field.BOOL,
    },
    ControlPacket: {
        "report_id": _Field.UINT32,
        "start_time": _Field.TIME,
        "kind": _Field.UINT8,
        "certified": _Field.BOOL,
        "decrease": _Field.UINT8,
        "samples": _Field.FLOATS,
        "durations": _Field.FLOATS,
        "start_state": _Field.FLOATS,
        "stray_limit": _Field.FLOAT,
        "optimal_cost": _Field.FLOAT,
        "cost_bound": _Field.FLOAT,
        "compute_time": _Field.FLOAT,
        "reason": _Field.STRING,
    },
    PlantTrace: {
        "stamp": _Field.TIME,
        "state": _Field.FLOATS,
        "input": _Field.FLOATS,
        "cost": _Field.FLOAT,
        "status": _Field.UINT8,
        "note": _Field.STRING,
    },
    RobotStatus: {
        "id": _Field.UINT32,
        "goal_id": _Field.UINT32,
        "stamp": _Field.TIME,
        "state": _Field.FLOATS,
        "goal": _Field.FLOATS,
        "phase": _Field.UINT8,
        "reason": _Field.STRING,
    },
}


def type_name(message_type: type[Message]) -> str:
    return f"stmpc_ros/msg/{message_type.__name__}"


def to_nanoseconds(seconds: float) -> int:
    # Split first: the product of a wall-clock time and 1e9 would be rounded.
    whole = math.floor(seconds)
    return whole * NANOSECONDS + round((seconds - whole) * NANOSECONDS)


def encode(message: Message) -> bytes:
    """Raises ValueError for a value that its field cannot hold, such as a time of NaN."""
    body = bytearray()
    for name, field in _LAYOUTS[type(message)].items():
        try:
            _append(body, field, getattr(message, name))
        except (struct.error, OverflowError, ValueError) as error:
            raise ValueError(f"cannot encode {type(message).__name__}.{name}: {error}") from error
    return _LITTLE_ENDIAN + body


def decode(message_type: type[M], data: bytes) -> M:
    """Raises ValueError unless `data` starts with such a message. Padding may follow it."""
    try:
        reader = _Reader(data)
        values = {name: reader.read(field) for name, field in _LAYOUTS[message_type].items()}
    except (struct.error, ValueError) as error:
        raise ValueError(f"not a {message_type.__name__}: {error}") from error
    return message_type(**values)


def _append(body: bytearray, field: _Field, value: Any) -> None:
    if field is _Field.FLOATS:
        _pack(body, 4, "I", len(value))
        if len(value):  # an empty sequence is not aligned
            _pack(body, 8, f"{len(value)}d", *value)
    elif field is _Field.FLOAT:
        _pack(body, 8, "d", value)
    elif field is _Field.TIME:
        _pack(body, 4, "iI", *divmod(to_nanoseconds(value), NANOSECONDS))
    elif field is _Field.UINT32:
        _pack(body, 4, "I", value)
    elif field is _Field.STRING:
        text = value.encode(errors="replace") + b"\0"
        _pack(body, 4, "I", len(text))
        body += text
    else:
        body.append(bool(value) if field is _Field.BOOL else value)


def _pack(body: bytearray, alignment: int, code: str, *values: Any) -> None:
    body += bytes(-len(body) % alignment) + struct.pack("<" + code, *values)


class _Reader:
    def __init__(self, data: bytes) -> None:
        order = _BYTE_ORDERS.get(bytes(data[:2]))
        if order is None:
            raise ValueError("no CDR header")
        self._order = order
        self._body = data[len(_LITTLE_ENDIAN) :]
        self._offset = 0

    def read(self, field: _Field) -> Any:
        if field is _Field.FLOATS:
            (count,) = self._unpack(4, "I", 4)
            return self._unpack(8, f"{count}d", 8 * count) if count else ()
        if field is _Field.FLOAT:
            return self._unpack(8, "d", 8)[0]
        if field is _Field.TIME:
            seconds, nanoseconds = self._unpack(4, "iI", 8)
            time = (seconds * NANOSECONDS + nanoseconds) / NANOSECONDS
            if time >= 2**31:  # an answer could not echo it
                raise ValueError(f"the time {time:g} s is out of range")
            return time
        if field is _Field.UINT32:
            return self._unpack(4, "I", 4)[0]
        if field is _Field.STRING:
            (size,) = self._unpack(4, "I", 4)
            return self._unpack(1, f"{size}s", size)[0].removesuffix(b"\0").decode()
        (byte,) = self._unpack(1, "B", 1)
        if field is _Field.UINT8:
            return byte
        if byte > 1:
            raise ValueError(f"{byte} is not a boolean")
        return bool(byte)

    def _unpack(self, alignment: int, code: str, size: int) -> tuple[Any, ...]:
        start = self._offset + -self._offset % alignment
        self._offset = start + size
        if self._offset > len(self._body):
            raise ValueError("it ends too early")
        return struct.unpack_from(self._order + code, self._body, start)
