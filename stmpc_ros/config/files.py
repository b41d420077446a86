"""Reads parameter files as people write them, and checks each key and value against the schema."""

import difflib
import json
import os
import re
import stat
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import yaml

from stmpc_ros.config.kinds import shorten
from stmpc_ros.config.schema import PARAMETERS
from stmpc_ros.errors import InputError

MAX_FILE_BYTES = 1_000_000
MAX_FILE_VALUES = 20_000
MAX_DEPTH = 20
NODE_NAMES = ("controller", "plant", "recorder", "driver", "watchdog", "base")

_MAX_KEY_LENGTH = 256
_MARKER = "ros__parameters"
_GROUPS = {key.partition(".")[0] for key in PARAMETERS if "." in key}
# Every ROS node has these, so `ros2 param dump` writes them.
_DUMP_MARK = "start_type_description_service"
_ROS_KEYS = ("qos_overrides", _DUMP_MARK)
# Any ROS node may have use_sim_time, so that key says nothing about a section's owner.
_OWN_KEYS = frozenset(PARAMETERS) - {"use_sim_time"}
# ROS has no null: its parser hands these on as text.
_NULL_WORDS = ("null", "~", "none")
# The base loader leaves every scalar as text.
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class _LineError(Exception):
    def __init__(self, line: int, reason: str) -> None:
        super().__init__(f"line {line}: {reason}")


@dataclass(frozen=True)
class _Entry:
    key: str
    value: object
    line: int


def read_parameter_file(path: str | os.PathLike[str]) -> dict[str, object]:
    """The checked values of all our sections of a file, by dotted key."""
    name = os.fspath(path)
    try:
        return _merge(_our_sections(_documents(_decode(read_bytes(name)))))
    except (_LineError, InputError) as error:
        separator = ", " if isinstance(error, _LineError) else ": "
        shown = name if name.isprintable() and 0 < len(name) < 300 else shorten(name)
        raise InputError(f"{shown}{separator}{error}") from None


def read_plain_file(name: str, what: str) -> dict[str, object]:
    """Any YAML file of keys, read with the same tolerance. Scalars stay text."""
    values: dict[str, object] = {}
    try:
        for document in _filled_documents(read_bytes(name, what)):
            for entry in _entries(document):
                if values.setdefault(entry.key, entry.value) != entry.value:
                    raise _LineError(entry.line, f"{entry.key} is given twice; keep one")
    except _LineError as error:
        raise InputError(str(error)) from None
    return values


def is_for_other_nodes(path: str) -> bool:
    """Whether this is a readable parameter file in which no key is ours, even misspelt."""
    try:
        documents = _filled_documents(read_bytes(path))
        keys = {_split_section(entry)[1] for item in documents for entry in _entries(item)}
    except (_LineError, InputError):
        return False
    return not any(difflib.get_close_matches(key, _OWN_KEYS, cutoff=0.9) for key in keys)


def parse_parameter(key: str, value: object) -> object:
    """The value in the type that the schema gives the key. None resets an optional key or list."""
    if key not in PARAMETERS:
        raise InputError(_unknown_key(key, value))
    parameter = PARAMETERS[key]
    if isinstance(value, str) and value.strip().lower() in _NULL_WORDS:
        value = None
    # ROS has no empty list either, so a node holds one as unset, and dumps it as null.
    if value is None and parameter.default in (None, ()):
        return parameter.default
    try:
        return parameter.kind.parse(value)
    except InputError as error:
        raise InputError(f"{key} {error}") from None


def sets_nothing(key: str, value: object) -> bool:
    """Whether this is an empty group, or a parameter of ROS itself."""
    is_empty = value is None or (isinstance(value, Mapping) and not value)
    return (is_empty and key in _GROUPS) or key.partition(".")[0] in _ROS_KEYS


def nearest(word: str, names: Iterable[str]) -> str:
    return max(names, key=lambda name: _likeness(word, name))


def _likeness(word: str, name: str) -> float:
    return difflib.SequenceMatcher(None, word[:100].lower(), name.lower()).ratio()


def _unknown_key(key: str, value: object) -> str:
    if key in _GROUPS:
        members = ", ".join(name for name in PARAMETERS if name.startswith(f"{key}."))
        return f"{key} is a group and cannot be {shorten(value)}; its keys are {members}"
    parent, _, leaf = key.rpartition(".")
    if parent in PARAMETERS and leaf not in map(_leaf, PARAMETERS):
        return f"{parent} must be {PARAMETERS[parent].kind.allowed}, not a group of keys"
    # The leaf counts apart, so that a right leaf in a wrong group is found.
    scores = {
        name: max(_likeness(key, name), 0.9 * _likeness(leaf, _leaf(name))) for name in PARAMETERS
    }
    best = max(scores.values())
    guesses = " or ".join([name for name, score in scores.items() if score == best][:3])
    return f"unknown key {shorten(key)}; did you mean {guesses}?"


def _leaf(key: str) -> str:
    return key.rpartition(".")[2]


def read_bytes(name: str, what: str = "parameter file", limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        path = Path(name).expanduser()
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            problem = f"is a directory, not a {what}"
        elif not stat.S_ISREG(status.st_mode):
            problem = "is not a regular file"
        elif status.st_size > limit:
            problem = f"has {status.st_size} bytes; the limit is {limit} ({limit / 1e6:g} MB)"
        else:
            return path.read_bytes()
    except OSError as error:
        problem = f"cannot be read: {error.strerror}"
    except (ValueError, RuntimeError):
        problem = "is not a valid path"
    raise InputError(problem)


def _decode(data: bytes) -> str:
    # YAML and JSON mark their encoding alike. Bytes of a legacy code page are replaced: harmless
    # in a comment, and refused in a key or value.
    text = data.decode(json.detect_encoding(data), errors="replace").rstrip("\x1a")
    text = re.sub(r"\r\n?", "\n", text)
    if control := re.search(r"[\x00-\x08\x0b-\x1f]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise _LineError(line, "binary data; the file must be YAML text")
    text = re.sub("[\x7f-\x9f\u2028\u2029\ufffe\uffff]", "\N{REPLACEMENT CHARACTER}", text)
    # Text copied from a web page brings invisible characters along.
    text = re.sub("[\xa0\u202f]", " ", re.sub("[\ufeff\u200b]", "", text))
    lines = text.split("\n")
    return "\n".join("" if line.lstrip().startswith("#") else line.rstrip() for line in lines)


def _filled_documents(data: bytes) -> list[yaml.Node]:
    return [item for item in _documents(_decode(data)) if _value(item) is not None]


def _documents(text: str) -> list[yaml.Node]:
    try:
        # Composing recurses, so the size is checked on the event stream first.
        depth = count = 0
        for event in yaml.parse(text, _LOADER):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            count += isinstance(event, yaml.NodeEvent)
            _check_size(count, depth, _line(event))
        documents = list(yaml.compose_all(text, _LOADER))
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text) from None
    _check_nodes(documents)
    return documents


def _syntax_error(error: yaml.MarkedYAMLError, text: str) -> _LineError:
    lines = text.split("\n")
    line = min(error.problem_mark.line + 1 if error.problem_mark else 1, len(lines))
    if re.match(r" *\t", lines[line - 1]):
        return _LineError(line, "indented with a tab; YAML needs spaces")
    reason = f"invalid YAML at {shorten(lines[line - 1].strip())}: {error.problem}"
    if error.context and error.context_mark and error.context_mark.line + 1 < line:
        reason += f" {error.context} from line {error.context_mark.line + 1}"
    return _LineError(line, reason)


def _check_size(count: int, depth: int, line: int) -> None:
    if depth > MAX_DEPTH:
        raise _LineError(line, f"nested more than {MAX_DEPTH} levels deep")
    if count > MAX_FILE_VALUES:
        raise _LineError(line, f"more than {MAX_FILE_VALUES} keys and values, aliases included")


def _check_nodes(documents: list[yaml.Node]) -> None:
    """Checks the size again with aliases expanded, which may be exponential or endless."""
    pending = [(document, 0) for document in documents]
    count = len(pending)
    while pending:
        node, depth = pending.pop()
        children = node.value if isinstance(node, yaml.CollectionNode) else []
        if isinstance(node, yaml.MappingNode):
            children = [child for pair in children for child in pair]
        count += len(children)
        _check_size(count, depth, _line(node))
        pending += [(child, depth + 1) for child in children]


def _line(item: yaml.Node | yaml.Event) -> int:
    return item.start_mark.line + 1 if item.start_mark else 1


def _value(node: yaml.Node) -> object:
    if isinstance(node, yaml.MappingNode):
        return {}
    if not node.tag.startswith("tag:yaml.org,2002:"):
        return f"{node.tag} ..."  # `!degrees 90` must not pass as 90
    if isinstance(node, yaml.ScalarNode):
        return node.value if node.value or node.style else None
    return [_value(child) for child in node.value]


def _entries(mapping: yaml.Node, prefix: str = "") -> Iterator[_Entry]:
    """The leaves of a mapping, with their whole path as a dotted key. Repeated keys stay."""
    if not isinstance(mapping, yaml.MappingNode):
        raise _LineError(_line(mapping), f"expected 'key: value', not {shorten(_value(mapping))}")
    own: list[_Entry] = []
    inherited: list[yaml.Node] = []
    for name, node in mapping.value:
        if not isinstance(name, yaml.ScalarNode) or len(name.value) > _MAX_KEY_LENGTH:
            raise _LineError(_line(name), f"{shorten(_value(name))} cannot be a key")
        key = prefix + name.value.strip()
        if name.value == "<<":
            inherited += node.value if isinstance(node, yaml.SequenceNode) else [node]
        elif isinstance(node, yaml.MappingNode) and node.value:
            own += _entries(node, f"{key}.")
        else:
            own.append(_Entry(key, _value(node), _line(name)))
    yield from own
    # A mapping's own keys win over those that `<<` merges in, and are no repetition.
    hidden = {entry.key for entry in own}
    for source in inherited:
        merged = [entry for entry in _entries(source, prefix) if entry.key not in hidden]
        hidden.update(entry.key for entry in merged)
        yield from merged


def _split_section(entry: _Entry) -> tuple[str, str]:
    """The node name that an entry stands under, empty for a bare key, and the key below it."""
    parts = entry.key.split(".")
    if _MARKER in parts:
        place = parts.index(_MARKER)
        return "/".join(parts[:place]), ".".join(parts[place + 1 :])
    for part in parts:
        if re.fullmatch(r"ros[-_ ]*param\w*", part, re.IGNORECASE):
            raise _LineError(entry.line, f"unknown key {shorten(part)}; did you mean {_MARKER}?")
    is_node = parts[0].startswith("/") or (parts[0] in NODE_NAMES and parts[0] not in _GROUPS)
    if is_node and len(parts) > 1:
        return parts[0], ".".join(parts[1:])
    return "", entry.key


def _is_wildcard(section: str) -> bool:
    return section.rstrip("/").rpartition("/")[2] in ("", "*", "**")


def _our_sections(documents: list[yaml.Node]) -> dict[str, list[_Entry]]:
    sections: dict[str, list[_Entry]] = {}
    for document in documents:
        if _value(document) is None:
            continue
        for entry in _entries(document):
            section, key = _split_section(entry)
            entries = sections.setdefault(section, [])
            if key or entry.value not in (None, {}):
                entries.append(_Entry(key or _MARKER, entry.value, entry.line))
    if not sections:
        raise InputError("the file is empty; it needs at least one 'key: value'")
    ours = {
        section: entries
        for section, entries in sections.items()
        if len(sections) == 1
        or _is_wildcard(section)
        or section.rstrip("/").rpartition("/")[2] in NODE_NAMES
        or any(entry.key in _OWN_KEYS for entry in entries)
    }
    if not ours:
        raise InputError(f"no section is for stmpc_ros; use /** or one of {', '.join(NODE_NAMES)}")
    return ours


def _merge(sections: dict[str, list[_Entry]]) -> dict[str, object]:
    general: dict[str, _Entry] = {}
    named: dict[str, _Entry] = {}
    for section, entries in sections.items():
        seen = general if _is_wildcard(section) else named
        is_dump = any(entry.key == _DUMP_MARK for entry in entries)
        for entry in entries:
            # A dump has every value, so the file that its node once read adds nothing.
            if sets_nothing(entry.key, entry.value) or (is_dump and entry.key == "params_file"):
                continue
            try:
                value = parse_parameter(entry.key, entry.value)
            except InputError as error:
                raise _LineError(entry.line, str(error)) from None
            first = seen.setdefault(entry.key, _Entry(entry.key, value, entry.line))
            if first.value != value:
                raise _LineError(
                    entry.line,
                    f"{entry.key} is {shorten(value)} here but {shorten(first.value)} on line "
                    f"{first.line}; all nodes share one value, so keep one",
                )
    return {key: entry.value for key, entry in (general | named).items()}
