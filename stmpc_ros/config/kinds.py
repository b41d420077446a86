"""The kinds of parameter value: what each accepts, and how it says so in words.

Every kind also reads its values from text. Files reach it as text, because YAML 1.1 would make
`1e-6` a string, `010` eight, `1:30` ninety and the name `no` a boolean.
"""

import json
import math
import re
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TypeVar

from stmpc_ros.errors import InputError

Values = tuple[float, ...]

_MAX_MAGNITUDE = 1e12
_MAX_TEXT_LENGTH = 1000
_DECIMAL_COMMA = re.compile(r"\s*[-+]?[\d.]+,\d+([eE][-+]?\d+)?\s*")
_COMMA_ADVICE = "write a decimal point, not a decimal comma"
_NAMESPACE = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_MAX_NAMESPACE_LENGTH = 200  # ROS allows 247 characters for namespace and topic together
_FLAG_WORDS = {
    **dict.fromkeys(("true", "yes", "y", "on", "1"), True),
    **dict.fromkeys(("false", "no", "n", "off", "0"), False),
}


Item = TypeVar("Item")


class _RefusedError(Exception):
    """A value does not fit. The text, if any, adds to what `allowed` says."""


class ValueKind(ABC):
    @property
    @abstractmethod
    def allowed(self) -> str:
        """The accepted values, in words."""

    def parse(self, value: object) -> object:
        """The value in its one canonical type, or an InputError that says what is allowed."""
        value = _builtin(value)
        try:
            return self._convert(value)
        except _RefusedError as error:
            reason = f" ({error})" if str(error) else ""
            raise InputError(f"must be {self.allowed}, not {shorten(value)}{reason}") from None

    @abstractmethod
    def _convert(self, value: object) -> object: ...


@dataclass(frozen=True)
class Number(ValueKind):
    low: float
    high: float
    open_low: bool = False
    open_high: bool = False
    word: str | None = None

    @property
    def allowed(self) -> str:
        if self.open_low or self.open_high:
            low = "above" if self.open_low else "of at least"
            high = "below" if self.open_high else "at most"
            span = f"{low} {self.low:g} and {high} {self.high:g}"
        else:
            span = f"from {self.low:g} to {self.high:g}"
        return f"a number {span}" + (f", or {self.word}" if self.word else "")

    def _convert(self, value: object) -> float | str:
        if isinstance(value, str) and value.strip().lower() == self.word:
            return value.strip().lower()
        number = _number(value)
        above = number > self.low if self.open_low else number >= self.low
        below = number < self.high if self.open_high else number <= self.high
        if not (above and below):
            raise _RefusedError
        return number


@dataclass(frozen=True)
class Integer(ValueKind):
    low: int
    high: int

    @property
    def allowed(self) -> str:
        return f"a whole number from {self.low} to {self.high}"

    def _convert(self, value: object) -> int:
        number = _number(value)
        if not number.is_integer():
            raise _RefusedError
        try:  # a float would round a large seed
            whole = int(value) if isinstance(value, int | str) else int(number)
        except ValueError:
            whole = int(number)
        if not self.low <= whole <= self.high:
            raise _RefusedError
        return whole


class Flag(ValueKind):
    allowed = "true or false"

    def _convert(self, value: object) -> bool:
        if isinstance(value, int) and value in (0, 1):
            return bool(value)
        if isinstance(value, str) and value.strip().lower() in _FLAG_WORDS:
            return _FLAG_WORDS[value.strip().lower()]
        raise _RefusedError


class Choice(ValueKind):
    def __init__(self, *names: str) -> None:
        self.names = names

    @property
    def allowed(self) -> str:
        return "one of " + ", ".join(self.names)

    def _convert(self, value: object) -> str:
        if isinstance(value, float):
            value = str(value)  # ROS's parser reads the words inf and nan as numbers
        if isinstance(value, str) and value.strip().lower() in self.names:
            return value.strip().lower()
        raise _RefusedError


class Text(ValueKind):
    allowed = "one line of text"

    def _convert(self, value: object) -> str:
        text = value.strip() if isinstance(value, str) else ""
        if not text or not text.isprintable():
            raise _RefusedError
        if len(text) > _MAX_TEXT_LENGTH:
            raise _RefusedError(f"more than {_MAX_TEXT_LENGTH} characters")
        if "\N{REPLACEMENT CHARACTER}" in text:
            raise _RefusedError("save the file as UTF-8")
        if text[0] in "\u201c\u201d\u201e\u2018\u2019":
            raise _RefusedError("use straight quotes")
        return text


class FilePath(Text):
    """Settings hold it as a full path, so that it means the same to every process."""

    allowed = "a file's path"


@dataclass(frozen=True)
class Numbers(ValueKind):
    """A vector, or a matrix row by row, as one flat tuple."""

    max_length: int
    infinite: bool = False

    @property
    def allowed(self) -> str:
        size = "or ±.inf" if self.infinite else f"within ±{_MAX_MAGNITUDE:g}"
        return f"up to {self.max_length} numbers {size}"

    def _convert(self, value: object) -> tuple[float, ...]:
        if isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value):
            raise _RefusedError(f"{_COMMA_ADVICE}, and put a list in brackets")
        items = _items(value, self.max_length)
        if any(_is_list(item) for item in items):
            rows = [_items(item, self.max_length) for item in items if _is_list(item)]
            if len(rows) < len(items) or len({len(row) for row in rows}) > 1:
                raise _RefusedError("the rows differ in length")
            items = _items([item for row in rows for item in row], self.max_length)
        # `[0,05]` is a valid list, but nobody writes five as 05.
        if any(isinstance(item, str) and re.fullmatch(r"0\d+", item) for item in items[1:]):
            raise _RefusedError(f"{_COMMA_ADVICE}, and no leading zero")
        return tuple(self._entry(item, place) for place, item in enumerate(items, 1))

    def _entry(self, item: object, place: int) -> float:
        try:
            number = _number(item)
            if abs(number) > _MAX_MAGNITUDE and not self.infinite:
                raise _RefusedError
        except _RefusedError as error:
            raise _RefusedError(str(error) or f"entry {place} is {shorten(item)}") from None
        return number


@dataclass(frozen=True)
class Indices(ValueKind):
    """Places in a vector."""

    size: int

    @property
    def allowed(self) -> str:
        return f"different whole numbers from 0 to {self.size - 1}"

    def _convert(self, value: object) -> tuple[int, ...]:
        return _distinct(map(Integer(0, self.size - 1)._convert, _items(value, self.size)))


@dataclass(frozen=True)
class Words(ValueKind):
    max_length: int

    @property
    def allowed(self) -> str:
        return f"up to {self.max_length} different names"

    def _convert(self, value: object) -> tuple[str, ...]:
        return _distinct(map(Text()._convert, _items(value, self.max_length)))


def _distinct(items: Iterable[Item]) -> tuple[Item, ...]:
    found = tuple(items)
    if repeated := [item for place, item in enumerate(found) if item in found[:place]]:
        raise _RefusedError(f"{repeated[0]} occurs twice")
    return found


@dataclass(frozen=True)
class Names(ValueKind):
    max_length: int

    @property
    def allowed(self) -> str:
        return f"up to {self.max_length} different ROS namespaces"

    def _convert(self, value: object) -> tuple[str, ...]:
        names: dict[str, str] = {}
        for item in _items(value, self.max_length):
            name = item.strip() if isinstance(item, str) else ""
            if len(name) > _MAX_NAMESPACE_LENGTH or not _NAMESPACE.fullmatch(name):
                raise _RefusedError(f"{shorten(item)} is not a name like robot_1 or /hall/robot_1")
            if name.lstrip("/") in names:
                raise _RefusedError(f"{name} occurs twice")
            names[name.lstrip("/")] = name
        return tuple(names.values())


def shorten(value: object) -> str:
    """A value as one short line for a message."""
    if value is None:
        return "null"
    if isinstance(value, int) and value.bit_length() > 256:  # repr refuses the longest
        return "a huge number"
    text = repr(value[:100]) if isinstance(value, str) else reprlib.repr(value)
    # Numbers from a file arrive as text; quotes would suggest that this is what is wrong.
    text = " ".join(re.sub(r"'([-+.\d][-+.\w]*)'", r"\1", text).split())
    return text if len(text) <= 60 else text[:57] + "..."


def _builtin(value: object) -> object:
    """NumPy's arrays and scalars, and array.array, as Python's own types."""
    return value.tolist() if hasattr(value, "tolist") else value


def _is_list(value: object) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str | bytes | bytearray)


def _number(value: object) -> float:
    if isinstance(value, str):
        if _DECIMAL_COMMA.fullmatch(value):
            raise _RefusedError(_COMMA_ADVICE)
        value = value.lower().replace("\N{MINUS SIGN}", "-").replace(".inf", "inf")
    elif isinstance(value, bool) or not isinstance(value, Real):
        raise _RefusedError
    try:
        number = float(value)
    except (ValueError, OverflowError):
        raise _RefusedError from None
    if math.isnan(number):
        raise _RefusedError
    return number


def _items(value: object, max_length: int) -> list[object]:
    """The entries of a list, of a list written as text, or of a single value."""
    if isinstance(value, str):
        value = _split(value)
    items = value if isinstance(value, Sequence) and _is_list(value) else [value]
    if len(items) > max_length:
        raise _RefusedError(f"{len(items)} entries")
    return [_builtin(item) for item in items]


def _split(text: str) -> object:
    """`[[1, 2], [3, 4]]`, `(1, 2)` or `a, b` as lists of words."""
    text = text.strip().replace("(", "[").replace(")", "]")
    if not text.startswith("["):
        text = f"[{text}]"
    words = re.sub(r"[^\[\],\s][^\[\],]*", lambda m: json.dumps(m[0].strip().strip("'\"")), text)
    try:
        return json.loads(re.sub(r",\s*\]", "]", words))
    except (ValueError, RecursionError):
        raise _RefusedError("check the brackets and commas") from None
