"""Converts the messages to and from CDR, the bytes that cross DDS and fill the bags.

It needs neither ROS nor generated code, so a simulation counts the same bytes as the nodes send.
The order and types of the fields come from `msg/*.msg`.
"""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from stmpc_ros.protocol.messages import Message
from stmpc_ros.resources import share_directory

M = TypeVar("M", bound=Message)

NANOSECONDS = 10**9

_TIME = "builtin_interfaces/msg/Time"
_TIME_TEXT = f"{'=' * 80}\nMSG: builtin_interfaces/Time\nint32 sec\nuint32 nanosec\n"
_HEADER_SIZE, _BIG_ENDIAN, _LITTLE_ENDIAN = 4, b"\x00\x00", b"\x00\x01"


class Schema(NamedTuple):
    """What a bag says of a type."""

    name: str
    text: str
    type_hash: str


@dataclass(frozen=True)
class Definition:
    text: str  # with that of the one type that it may use
    type_hash: str
    store: Typestore
    fields: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]]  # to rosbags, and back


def type_name(message_type: type) -> str:
    return f"stmpc_ros/msg/{message_type.__name__}"


def to_nanoseconds(seconds: float) -> int:
    # Split first: the product of a wall-clock time and 1e9 would be rounded.
    whole = math.floor(seconds)
    return whole * NANOSECONDS + round((seconds - whole) * NANOSECONDS)


def _read_definition(message_type: type) -> Definition:
    source = share_directory() / "msg" / f"{message_type.__name__}.msg"
    text, store = f"{source.read_text(encoding='utf-8')}\n{_TIME_TEXT}", get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(text, type_name(message_type)))
    store.get_msgdef(type_name(message_type))  # generates the code for it
    fields: dict[str, Any] = {}
    for name, field in store.fielddefs[type_name(message_type)][1]:
        if field[0] == Nodetype.NAME:
            fields[name] = partial(_stamp, store.types[_TIME]), _seconds
        elif field[0] == Nodetype.BASE:
            fields[name] = _plain, _plain
        else:
            fields[name] = partial(np.array, dtype=field[1][0][1][0]), lambda a: tuple(a.tolist())
    return Definition(text, store.hash_rihs01(type_name(message_type)), store, fields)


definition: Callable[[type], Definition] = cache(_read_definition)


def schema_of(message_type: type) -> Schema:
    known = definition(message_type)
    return Schema(type_name(message_type), known.text, known.type_hash)


def encode(message: Message) -> bytes:
    """Raises ValueError for a value that its field cannot hold, such as a time of NaN."""
    known, name = definition(type(message)), type_name(type(message))
    try:
        values = [convert(getattr(message, field)) for field, (convert, _) in known.fields.items()]
        data = known.store.serialize_cdr(known.store.types[name](*values), name, little_endian=True)
    except (struct.error, OverflowError, ValueError) as error:
        raise ValueError(f"cannot encode this {type(message).__name__}: {error}") from error
    return bytes(data)


def decode(message_type: type[M], data: bytes) -> M:
    """Raises ValueError unless `data` starts with such a message. Padding may follow it."""
    known, order = definition(message_type), bytes(data[:2])
    layout, body = known.store.get_msgdef(type_name(message_type)), data[_HEADER_SIZE:]
    read = layout.deserialize_cdr_le if order == _LITTLE_ENDIAN else layout.deserialize_cdr_be
    try:
        if order not in (_BIG_ENDIAN, _LITTLE_ENDIAN):
            raise ValueError("no CDR header")
        # The store's own method refuses the padding that rclpy leaves behind a message.
        found, size = read(body, 0, layout.cls, known.store)
        if not 0 <= size <= len(body):
            raise ValueError("it ends too early")
        values = {name: back(getattr(found, name)) for name, (_, back) in known.fields.items()}
    except (SerdeError, struct.error, ValueError) as error:
        raise ValueError(f"not a {message_type.__name__}: {error}") from error
    return message_type(**values)


def _plain(value: Any) -> Any:
    return value.encode(errors="replace").decode() if isinstance(value, str) else value


def _stamp(time_type: Any, seconds: float) -> Any:
    return time_type(*divmod(to_nanoseconds(seconds), NANOSECONDS))


def _seconds(stamp: Any) -> float:
    time: float = (stamp.sec * NANOSECONDS + stamp.nanosec) / NANOSECONDS
    if time >= 2**31:  # an answer could not echo it
        raise ValueError(f"the time {time:g} s is out of range")
    return time
