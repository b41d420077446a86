"""Writes a rosbag2 in MCAP that stays readable however the process or the disk ends."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from mcap.writer import CompressionType, Writer

from stmpc_ros.bag_path import cannot_create, check_bag_path
from stmpc_ros.bags import bag_format
from stmpc_ros.bags.codec import Schema, encode, schema_of, to_nanoseconds
from stmpc_ros.bags.maps import encode_grid, grid_schema
from stmpc_ros.bags.run import Run
from stmpc_ros.bags.timeline import Timeline
from stmpc_ros.errors import InputError
from stmpc_ros.protocol.messages import (
    TOPICS,
    BaseDescription,
    Message,
    Record,
    ReportAttachment,
    ReportRequest,
)


@dataclass
class _Topic:
    schema: Schema
    channel_id: int
    count: int = 0


class BagWriter:
    """Creates the bag folder at once, or raises InputError.

    After that nothing raises: when a write fails, the bag ends there and `error` says why.
    """

    def __init__(self, path: str | Path, parameters: Mapping[str, object]) -> None:
        self.path = Path(path)
        self.error: str | None = None
        self._custom_data = bag_format.custom_data(parameters)
        self._file_name = f"{self.path.name}_0.mcap"
        self._schema_ids: dict[Schema, int] = {}
        self._topics: dict[str, _Topic] = {}
        self._span: tuple[int, int] | None = None
        check_bag_path(self.path)
        try:
            self.path.mkdir(parents=True)  # fails for all but one of those who race for it
            self._file = (self.path / self._file_name).open("xb")
        except OSError as error:
            raise cannot_create(self.path, error) from error
        # Without compression, even a chunk that was cut short can be read.
        self._mcap = Writer(self._file, compression=CompressionType.NONE)
        with self._stopping_on_error():
            self._mcap.start(profile="ros2")
            self._mcap.add_metadata(bag_format.CUSTOM_RECORD, self._custom_data)
            self._embed(self._metadata())
            self._mcap.flush()

    def write(self, topic: str, message_type: type[Message], data: bytes, time_ns: int) -> None:
        self._write(topic, schema_of(message_type), data, time_ns)

    def write_map(self, topic: str, data: bytes, time_ns: int) -> None:
        """`data` is a nav_msgs/OccupancyGrid."""
        self._write(topic, grid_schema(), data, time_ns)

    def _write(self, topic: str, schema: Schema, data: bytes, time_ns: int) -> None:
        if self._file.closed:
            return
        time_ns = max(time_ns, 0)  # MCAP has no earlier time
        with self._stopping_on_error():
            entry = self._topic("/" + topic.lstrip("/"), schema)
            self._mcap.add_message(entry.channel_id, time_ns, data, time_ns)
            entry.count += 1
            start, end = self._span or (time_ns, time_ns)
            self._span = min(start, time_ns), max(end, time_ns)

    def flush(self) -> None:
        """Hands all messages so far to the operating system, where they outlive the process."""
        if not self._file.closed:
            with self._stopping_on_error():
                self._mcap.flush()

    def close(self) -> None:
        if self._file.closed:
            return
        metadata = self._metadata()
        with self._stopping_on_error():
            self._mcap.flush()
            self._embed(metadata)
            self._mcap.finish()
            self._file.close()
            # rosbag2 can rebuild a missing metadata.yaml, but not read half of one.
            draft = self.path / f".{bag_format.METADATA_FILE}"
            try:
                draft.write_text(_yaml({bag_format.METADATA_ROOT: metadata}), encoding="utf-8")
                draft.rename(self.path / bag_format.METADATA_FILE)
            finally:
                draft.unlink(missing_ok=True)

    @contextmanager
    def _stopping_on_error(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = f"recording to {self.path} stopped: {error.strerror}"
            with suppress(OSError):
                self._file.close()

    def _topic(self, name: str, schema: Schema) -> _Topic:
        if name not in self._topics:
            if schema not in self._schema_ids:
                self._schema_ids[schema] = self._mcap.register_schema(
                    schema.name, "ros2msg", schema.text.encode()
                )
            details = {"offered_qos_profiles": _qos_text(), "topic_type_hash": schema.type_hash}
            channel = self._mcap.register_channel(name, "cdr", self._schema_ids[schema], details)
            self._topics[name] = _Topic(schema, channel)
        return self._topics[name]

    def _embed(self, metadata: dict[str, Any]) -> None:
        self._mcap.add_metadata("rosbag2", {"serialized_metadata": _yaml(metadata)})

    def _metadata(self) -> dict[str, Any]:
        start, end = self._span or (0, 0)

        def extent() -> dict[str, Any]:
            return {
                "duration": {"nanoseconds": end - start},
                "starting_time": {"nanoseconds_since_epoch": start},
                "message_count": sum(topic.count for topic in self._topics.values()),
            }

        topics = [
            {
                "topic_metadata": {
                    "name": name,
                    "type": topic.schema.name,
                    "serialization_format": "cdr",
                    "offered_qos_profiles": _qos_text(),
                    "type_description_hash": topic.schema.type_hash,
                },
                "message_count": topic.count,
            }
            for name, topic in self._topics.items()
        ]
        return {
            "version": bag_format.METADATA_VERSION,
            "storage_identifier": "mcap",
            **extent(),
            "topics_with_message_count": topics,
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self._file_name],
            "files": [{"path": self._file_name, **extent()}],
            "custom_data": self._custom_data,
            "ros_distro": "jazzy",
        }


def write_runs(runs: Mapping[str, Run], path: str | Path) -> None:
    """Records runs in virtual time, by namespace. Raises InputError if that fails."""
    timed = [(time, name, message) for name, run in runs.items() for time, message in _timed(run)]
    timed.sort(key=lambda entry: entry[0])
    first, start = next(iter(runs.values())), to_nanoseconds(timed[0][0] if timed else 0.0)
    frame = str(first.parameters.get("navigation.frame", "map"))
    with closing(BagWriter(path, first.parameters)) as bag:
        for topic, grid in first.maps.items():
            bag.write_map(topic, encode_grid(grid, frame, start), start)
        for time, name, message in timed:
            topic = f"{name.rstrip('/')}/{TOPICS[type(message)]}"
            bag.write(topic, type(message), encode(message), to_nanoseconds(time))
    if bag.error:
        raise InputError(bag.error)


def _timed(run: Run) -> list[tuple[float, Message]]:
    """Each message with its time on the plant's clock. Of equal times, a cause comes first."""
    timed = [(each.stamp, each) for each in (*run.of(ReportAttachment), *run.reports)]
    timed += [(exchange.asked_at, exchange.sent) for exchange in Timeline(run).exchanges]
    timed += [(row.stamp, row) for row in (*run.of(Record), *run.statuses, *run.receipts)]
    start = min((time for time, _ in timed), default=0.0)
    taken_at = {receipt.order_id: receipt.stamp for receipt in run.receipts}
    orders = [(taken_at.get(order.id, start), order) for order in run.orders]
    unstamped: list[tuple[float, Message]] = [
        (start, each) for each in run.of(BaseDescription | ReportRequest)
    ]
    return [*unstamped, *orders, *timed]


@cache
def _qos_text() -> str:
    return _yaml(bag_format.offered_qos())


def _yaml(data: object) -> str:
    return yaml.safe_dump(data, sort_keys=False)
