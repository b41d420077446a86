"""Reads the raw messages of any rosbag2, as far as its files are whole.

It needs neither an index nor metadata.yaml, because a killed recorder leaves neither.
"""

import logging
import sqlite3
import struct
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, nullcontext
from io import BytesIO
from pathlib import Path
from typing import IO, NamedTuple

import yaml
import zstandard
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, Message, Metadata, Schema
from mcap.stream_reader import get_chunk_data_stream

from stmpc_ros.bags import bag_format
from stmpc_ros.bags.maps import GRID_TYPE
from stmpc_ros.bags.values import printable
from stmpc_ros.errors import InputError

_log = logging.getLogger(__name__)

_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")
_MCAP_MAGIC = b"\x89MCAP0\r\n"
_SQLITE_MAGIC = b"SQLite f"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_RECORD_HEAD = struct.Struct("<BQ")
_LARGEST_RECORD = 2**30  # bytes; a larger length is damage, and must not be allocated
# lz4 raises RuntimeError.
_DAMAGE = (McapError, sqlite3.Error, zstandard.ZstdError, struct.error, ValueError, RuntimeError)


class Topic(NamedTuple):
    name: str
    type: str

    @property
    def namespace(self) -> str:
        return "/" + self.name.rpartition("/")[0].strip("/")

    @property
    def base_name(self) -> str:
        return self.name.rpartition("/")[2]


class RawMessage(NamedTuple):
    topic: Topic
    time_ns: int  # when the recorder got it
    data: bytes


class Bag(NamedTuple):
    messages: list[RawMessage]
    parameters: dict[str, object]
    maps: dict[Topic, bytes]  # the last of each topic: SLAM resends its whole map


def read_bag(path: str | Path, wanted: Callable[[Topic], bool]) -> Bag:
    """Reads the wanted topics from a bag folder, or from one file of a bag."""
    path = Path(path)
    bag = Bag([], {}, {})
    try:
        files = _storage_files(path)
        if path.is_dir():
            bag.parameters.update(bag_format.parameters_from(_custom_data(path)))
        for file in files:
            _read_file(file, wanted, bag)
    except OSError as error:
        raise InputError(f"cannot read the bag {path}: {error.strerror}") from error
    return bag


def _storage_files(path: Path) -> list[Path]:
    if path.is_file():
        return [path]
    files = [file for file in path.iterdir() if file.name.endswith(_SUFFIXES) and file.is_file()]
    # A recorder that was killed while compressing leaves both forms of a file.
    files = [file for file in files if file.suffix != ".zstd" or file.with_suffix("") not in files]
    if not files:
        raise InputError(f"{path} is not a bag: it holds no .mcap or .db3 file")
    return sorted(files, key=lambda file: (len(file.name), file.name))  # _9 before _10


def _custom_data(folder: Path) -> dict[str, object]:
    try:
        metadata = yaml.safe_load((folder / bag_format.METADATA_FILE).read_bytes())
        return dict(metadata[bag_format.METADATA_ROOT]["custom_data"])
    except (OSError, yaml.YAMLError, RecursionError, LookupError, TypeError, ValueError):
        return {}


def _read_file(file: Path, wanted: Callable[[Topic], bool], bag: Bag) -> None:
    with tempfile.TemporaryDirectory() if file.suffix == ".zstd" else nullcontext() as scratch:
        try:
            plain = _unpack(file, Path(scratch)) if scratch else file
            for topic, time_ns, data in _messages(plain, wanted, bag.parameters):
                if data.startswith(_ZSTD_MAGIC):  # rosbag2's compression of each message
                    data = zstandard.ZstdDecompressor().stream_reader(data).read(2**25)
                if topic.type == GRID_TYPE:
                    bag.maps[topic] = data
                else:
                    bag.messages.append(RawMessage(topic, time_ns, data))
        except InputError:
            raise
        except (*_DAMAGE, MemoryError, OverflowError):
            _log.warning("%s is cut short or damaged; read up to there", printable(str(file)))


def _unpack(file: Path, folder: Path) -> Path:
    plain = folder / file.stem
    with file.open("rb") as source, plain.open("wb") as target:
        zstandard.ZstdDecompressor().copy_stream(source, target)
    return plain


def _messages(
    file: Path, wanted: Callable[[Topic], bool], parameters: dict[str, object]
) -> Iterator[RawMessage]:
    with file.open("rb") as stream:
        magic = stream.read(len(_MCAP_MAGIC))
        if magic == _MCAP_MAGIC:
            yield from _mcap_messages(stream, wanted, parameters)
        elif magic == _SQLITE_MAGIC:
            yield from _sqlite_messages(file, wanted)
        elif magic:
            raise InputError(f"{printable(str(file))} is not a bag: neither MCAP nor sqlite3")


def _mcap_messages(
    stream: IO[bytes], wanted: Callable[[Topic], bool], parameters: dict[str, object]
) -> Iterator[RawMessage]:
    types: dict[int, str] = {}
    topics: dict[int, Topic] = {}
    for opcode, body in _mcap_records(stream.read):
        fields = ReadDataStream(BytesIO(body))
        if opcode == Opcode.MESSAGE:
            message = Message.read(fields, len(body))
            if message.channel_id in topics:
                yield RawMessage(topics[message.channel_id], message.log_time, message.data)
        elif opcode == Opcode.SCHEMA:
            schema = Schema.read(fields)
            types[schema.id] = schema.name
        elif opcode == Opcode.CHANNEL:
            channel = Channel.read(fields)
            if wanted(topic := Topic(channel.topic, types.get(channel.schema_id, ""))):
                topics[channel.id] = topic
        elif opcode == Opcode.METADATA:
            metadata = Metadata.read(fields)
            if metadata.name == bag_format.CUSTOM_RECORD:
                parameters.update(bag_format.parameters_from(metadata.metadata))
        elif opcode == Opcode.DATA_END:
            return
    raise ValueError("the data section has no end")


def _mcap_records(read: Callable[[int], bytes]) -> Iterator[tuple[int, bytes]]:
    """Unlike mcap's own reader, this also yields the whole records of a last, partial chunk."""
    while head := read(_RECORD_HEAD.size):
        opcode, size = _RECORD_HEAD.unpack(head)
        body = read(min(size, _LARGEST_RECORD))
        whole = len(body) == size
        if opcode == Opcode.CHUNK:
            chunk = Chunk.read(ReadDataStream(BytesIO(body)))
            content, length = get_chunk_data_stream(chunk, validate_crc=whole)
            yield from _mcap_records(BytesIO(content.read(length)).read)
        elif whole:
            yield opcode, body


def _sqlite_messages(file: Path, wanted: Callable[[Topic], bool]) -> Iterator[RawMessage]:
    # `immutable` leaves no lock files behind, but would miss a write-ahead log.
    mode = "mode=ro" if Path(f"{file}-wal").exists() else "immutable=1"
    with closing(sqlite3.connect(f"{file.resolve().as_uri()}?{mode}", uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # else SQLite refuses a truncated file
        rows = database.execute("SELECT id, name, type FROM topics")
        listed = {key: Topic(str(name), str(kind)) for key, name, kind in rows}
        topics = {key: topic for key, topic in listed.items() if wanted(topic)}
        rows = database.execute("SELECT topic_id, timestamp, data FROM messages ORDER BY id")
        for key, time_ns, data in rows:
            if key in topics and isinstance(time_ns, int) and isinstance(data, bytes):
                yield RawMessage(topics[key], time_ns, data)
