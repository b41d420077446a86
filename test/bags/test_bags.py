import math
import random
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from dataclasses import fields, replace
from importlib import import_module
from pathlib import Path

import pytest
import yaml
import zstandard
from mcap.exceptions import EndOfFile
from mcap.reader import make_reader
from mcap.records import Message
from mcap.stream_reader import StreamReader
from mcap.writer import CompressionType, Writer
from rclpy.qos import LivelinessPolicy
from rosbags.highlevel import AnyReader

from stmpc_ros.analysis.summary import summarize
from stmpc_ros.bag_path import check_bag_path
from stmpc_ros.bags import bag_format
from stmpc_ros.bags import writer as bag_writer
from stmpc_ros.bags.codec import decode, encode
from stmpc_ros.bags.reader import read_runs
from stmpc_ros.bags.run import Run
from stmpc_ros.bags.writer import BagWriter, write_runs
from stmpc_ros.errors import InputError
from stmpc_ros.nodes.common.topics import COMPLETE, Sender
from stmpc_ros.protocol.messages import TOPICS, ControlPacket, PlantState, PlantTrace, RobotStatus

REPORT = PlantState(7, 1.25, 1.5, (1.0, 2.0), (3.0, 4.0), (5.0,), (0.25,), 6, 0.125, 2, True)
PACKET = ControlPacket(7, 1.5, 1, (1.0, 2.0), (0.5,), (3.0,), 4.0, 5.0, math.inf, 0.5, True, 2, "é")
ROW = PlantTrace(1.8e9 + 0.75, (1.0, 2.0), (3.0,), 4.0, 5, "note")
STATUS = RobotStatus(3, 2, 2.5, (1.0, 2.0, 3.0), (4.0, 5.0, 6.0), 1, "a box")
SPARSE = [PlantState(1, 0.0, 0.5, (1.0,), (0.0,)), ControlPacket(1, -0.25, 3, reason="no")]
PARAMETERS = {"plant.model": "vehicle", "state.upper": [math.inf, 1e-6], "seed": 3}
RUN = Run(PARAMETERS, [REPORT], [PACKET], [ROW], [STATUS])


def plain_fields(ros_message, like):
    values = {}
    for field in fields(like):
        value = getattr(ros_message, field.name)
        if hasattr(value, "nanosec"):
            value = value.sec + value.nanosec / 1e9
        values[field.name] = tuple(value) if isinstance(getattr(like, field.name), tuple) else value
    return type(like)(**values)


def fill(ros_message, message):
    for field in fields(message):
        value, target = getattr(message, field.name), getattr(ros_message, field.name)
        if hasattr(target, "nanosec"):
            target.sec, target.nanosec = math.floor(value), round(value % 1 * 1e9)
        else:
            setattr(ros_message, field.name, value)
    return ros_message


@pytest.mark.parametrize("message", [REPORT, PACKET, ROW, STATUS, *SPARSE])
def test_rclpy_and_the_codec_read_each_other(message):
    serialization = import_module("rclpy.serialization")
    ros_type = getattr(import_module("stmpc_ros.msg"), type(message).__name__)
    assert set(ros_type.get_fields_and_field_types()) == {field.name for field in fields(message)}
    ours, theirs = encode(message), serialization.serialize_message(fill(ros_type(), message))
    assert decode(type(message), theirs) == message
    assert plain_fields(serialization.deserialize_message(ours, ros_type), message) == message
    # rclpy returns a buffer of the estimated size, with unused room for each empty sequence.
    assert len(ours) == len(theirs) or (message in SPARSE and len(ours) < len(theirs))


def test_big_endian_bytes_are_read():
    data = "00000000 00000001 1dcd6500 00000000 00000000 4000000000000000 03000000 00000002 6100"
    assert decode(PlantTrace, bytes.fromhex(data)) == PlantTrace(1.5, (), (), 2.0, 3, "a")


@pytest.mark.parametrize("message", [REPORT, PACKET, ROW])
def test_garbage_raises_only_value_error(message):
    data = encode(message)
    for size in range(len(data)):
        with pytest.raises(ValueError, match="not a"):
            decode(type(message), data[:size])
    dice = random.Random(1)
    for _ in range(1000):
        damaged = bytearray(data)
        damaged[dice.randrange(len(data))] = dice.choice([0, 1, 127, 255])
        with suppress(ValueError):
            decode(type(message), bytes(damaged))


@pytest.mark.parametrize("change", [{"stamp": math.nan}, {"stamp": 1e10}, {"id": -1}])
def test_a_value_that_its_field_cannot_hold_is_refused(change):
    with pytest.raises(ValueError, match="cannot encode this PlantState"):
        encode(replace(REPORT, **change))


@pytest.fixture
def bag(tmp_path):
    write_runs({"": RUN}, tmp_path / "new" / "bag")
    return tmp_path / "new" / "bag"


def test_a_run_comes_back_from_the_folder_and_from_the_file_alone(bag):
    assert read_runs(bag) == read_runs(bag / "bag_0.mcap") == {"/": RUN}


def test_rosbags_decodes_our_bag_from_its_own_definitions(tmp_path):
    messages = [*SPARSE, REPORT, PACKET, ROW, STATUS]
    with closing(BagWriter(tmp_path / "bag", {})) as writer:
        for time, message in enumerate(messages):
            writer.write(TOPICS[type(message)], type(message), encode(message), time)
    with AnyReader([tmp_path / "bag"]) as reader:
        read = [reader.deserialize(data, topic.msgtype) for topic, _, data in reader.messages()]
        (qos,) = reader.connections[0].ext.offered_qos_profiles
    assert [plain_fields(*pair) for pair in zip(read, messages, strict=True)] == messages
    policies = (qos.reliability.name, qos.durability.name, qos.history.name, qos.depth)
    assert policies == ("RELIABLE", "TRANSIENT_LOCAL", "KEEP_LAST", 100)


def test_the_metadata_has_what_humble_and_jazzy_read_both_beside_and_inside_the_file(bag):
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    with (bag / "bag_0.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        topics = [channel.topic for _, channel, _ in reader.iter_messages()]
        inside = {record.name: record.metadata for record in reader.iter_metadata()}
        channel = reader.get_summary().channels[1]
    assert topics == ["/plant_state", "/control_packet", "/robot_status", "/plant_trace"]
    assert yaml.safe_load(inside["rosbag2"]["serialized_metadata"]) == metadata
    assert inside["stmpc_ros"] == metadata.pop("custom_data")
    assert inside["stmpc_ros"]["stmpc_ros.format_version"] == "1"
    topic = metadata.pop("topics_with_message_count")[0]["topic_metadata"]
    assert topic["type_description_hash"] == channel.metadata["topic_type_hash"]
    # Humble takes the profiles as a string, and each policy in it as an integer.
    assert topic["offered_qos_profiles"] == channel.metadata["offered_qos_profiles"]
    (offered,) = yaml.safe_load(topic["offered_qos_profiles"])
    for policy in ("history", "depth", "reliability", "durability"):
        assert offered[policy] == int(getattr(COMPLETE, policy))
    assert offered["liveliness"] == int(LivelinessPolicy.AUTOMATIC)
    extent = {
        "starting_time": {"nanoseconds_since_epoch": 1_250_000_000},
        "duration": {"nanoseconds": 1_799_999_999_500_000_000},
        "message_count": 4,
    }
    assert metadata == {
        "version": 8,
        "storage_identifier": "mcap",
        "compression_format": "",
        "compression_mode": "",
        "relative_file_paths": ["bag_0.mcap"],
        "files": [{"path": "bag_0.mcap", **extent}],
        "ros_distro": "jazzy",
        **extent,
    }


def test_a_late_recorder_has_every_status_of_each_robot_in_natural_order(graph):
    names = ["robot10", "robot2"]
    statuses = [replace(STATUS, id=number, stamp=float(number)) for number in range(1, 9)]
    senders = [Sender(graph.node, RobotStatus, name) for name in names]
    for sender in senders:
        for status in statuses:
            sender.send(status)
    recorder = graph.start("recorder", {"record.bag": "bag", "fleet.plants": names})

    def recorded():
        with suppress(InputError):
            return [(name, run.statuses) for name, run in read_runs(graph.folder / "bag").items()]

    graph.wait(lambda: recorded() == [("/robot2", statuses), ("/robot10", statuses)])
    assert recorder.end() == 0


def test_an_existing_bag_is_never_overwritten_even_in_a_race(bag, monkeypatch):
    with pytest.raises(InputError, match="never overwritten"):
        check_bag_path(bag)
    monkeypatch.setattr(bag_writer, "check_bag_path", lambda path: None)  # it was made just after
    with pytest.raises(InputError, match="never overwritten"):
        BagWriter(bag, {})
    assert read_runs(bag) == {"/": RUN}


def test_checking_a_path_creates_nothing_and_refuses_an_impossible_one(tmp_path):
    check_bag_path(tmp_path / "a" / "b")
    assert not list(tmp_path.iterdir())
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot create"):
        check_bag_path(tmp_path / "file" / "bag")


RECORDER = """
import os, resource, signal, sys
from contextlib import closing
from stmpc_ros.protocol.messages import PlantState
from stmpc_ros.bags.writer import BagWriter
from stmpc_ros.bags import bag_format
from stmpc_ros.bags.codec import encode

def record(path, flushed=lambda: None):
    with closing(BagWriter(path, {"seed": 3})) as bag:
        for n in range(1, 1001):
            bag.write("plant_state", PlantState, encode(PlantState(n, n, n, (1.0,), (0.0,))), n)
            if n % 30 == 0:
                bag.flush()
                flushed()
    print(bag.error)
"""


def run_recorder(path, code):
    command = [sys.executable, "-c", RECORDER + code, str(path)]
    return subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])


def test_all_that_was_flushed_survives_sigkill(tmp_path):
    bag = tmp_path / "bag"
    child = run_recorder(bag, "record(sys.argv[1], lambda: os.kill(os.getpid(), signal.SIGKILL))")
    assert child.returncode == -signal.SIGKILL
    assert not (bag / "metadata.yaml").exists()
    run = read_runs(bag)["/"]
    assert (len(run.reports), run.parameters) == (30, {"seed": 3})
    streamed = []
    with (bag / "bag_0.mcap").open("rb") as file, pytest.raises(EndOfFile):
        streamed.extend(r for r in StreamReader(file).records if isinstance(r, Message))
    assert len(streamed) == 30


def test_a_full_disk_ends_the_bag_and_not_the_caller(tmp_path):
    child = run_recorder(
        tmp_path,
        "for size in (20_000, 0):\n"
        "    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))\n"
        "    record(f'{sys.argv[1]}/{size}')",
    )
    assert (child.returncode, child.stderr) == (0, "")
    assert child.stdout.count("stopped: File too large") == 2
    ids = [report.id for report in read_runs(tmp_path / "20000")["/"].reports]
    assert len(ids) > 100
    assert ids == list(range(1, len(ids) + 1))


def foreign_rows(reports=1):
    return [
        ("/rosout", "rcl_interfaces/msg/Log", b"other"),
        ("/c/plant_state", "other/msg/PlantState", encode(REPORT)),
        ("/b/x/control_packet", "stmpc_ros/msg/ControlPacket", encode(PACKET) + bytes(3)),
        ("/b/x/control_packet", "stmpc_ros/msg/ControlPacket", b"garbage"),
        *[("/a/plant_state", "stmpc_ros/msg/PlantState", encode(REPORT))] * reports,
    ]


FOREIGN_RUNS = {"/a": Run(reports=[REPORT]), "/b/x": Run(packets=[PACKET])}


def write_mcap(path, rows, **options):
    with path.open("wb") as file:
        writer = Writer(file, **options)
        writer.start("ros2")
        channels = {
            topic: writer.register_channel(topic, "cdr", writer.register_schema(kind, "", b""))
            for topic, kind in {row[0]: row[1] for row in rows}.items()
        }
        for time, (topic, _, data) in enumerate(rows):
            writer.add_message(channels[topic], time, data, time)
        writer.finish()


def write_sqlite(path, rows):
    """The oldest layout, without message definitions."""
    topics = list(dict.fromkeys(row[:2] for row in rows))
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type)")
        database.execute("CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data)")
        database.executemany(
            "INSERT INTO topics VALUES (?, ?, ?)", [(n, *t) for n, t in enumerate(topics)]
        )
        database.executemany(
            "INSERT INTO messages VALUES (NULL, ?, 0, ?)",
            [(topics.index(row[:2]), row[2]) for row in rows],
        )


@pytest.mark.parametrize(
    "options", [{"use_chunking": False}, *({"compression": kind} for kind in CompressionType)]
)
def test_another_recorders_mcap_is_read_by_namespace(tmp_path, options, caplog):
    write_mcap(tmp_path / "x.mcap", foreign_rows(), **options)
    assert read_runs(tmp_path) == FOREIGN_RUNS
    assert caplog.messages == [f"skipped 1 unreadable message in {tmp_path}"]


def test_a_split_sqlite_bag_is_read_with_either_kind_of_compression(tmp_path):
    *first, (topic, kind, data) = foreign_rows()
    write_sqlite(tmp_path / "x_0.db3", first)
    write_sqlite(tmp_path / "x_1.db3", [(topic, kind, zstandard.compress(data))])
    assert read_runs(tmp_path) == FOREIGN_RUNS
    (tmp_path / "x_0.db3.zstd").write_bytes(zstandard.compress((tmp_path / "x_0.db3").read_bytes()))
    assert read_runs(tmp_path) == FOREIGN_RUNS
    (tmp_path / "x_0.db3").unlink()
    assert read_runs(tmp_path) == FOREIGN_RUNS


@pytest.mark.parametrize("name", ["x.mcap", "x.db3"])
def test_half_a_file_gives_about_half_the_messages(tmp_path, name, caplog):
    file = tmp_path / name
    if name == "x.mcap":
        write_mcap(file, foreign_rows(2000), compression=CompressionType.NONE)  # in one chunk
    else:
        write_sqlite(file, foreign_rows(2000))
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    assert 850 < len(read_runs(file)["/a"].reports) < 1200
    assert "cut short" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("name", ["x.mcap", "x.db3"])
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path, name):
    file = tmp_path / name
    (write_mcap if name == "x.mcap" else write_sqlite)(file, foreign_rows())
    data, dice = file.read_bytes(), random.Random(2)
    used = [index for index, byte in enumerate(data) if byte]
    for _ in range(300):
        damaged = bytearray(data)
        damaged[dice.choice(used)] = dice.randrange(256)
        file.write_bytes(damaged[: dice.choice([None, None, dice.randrange(len(data))])])
        with suppress(InputError):
            assert read_runs(file)


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(bag_format, "FORMAT_VERSION", 2)
        write_runs({"": RUN}, tmp_path / "bag")
    for path in (tmp_path / "bag", tmp_path / "bag" / "bag_0.mcap"):
        with pytest.raises(InputError, match=r"format version '2'.*newer stmpc_ros"):
            read_runs(path)


def test_what_is_not_our_bag_is_refused_with_the_cause(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_runs(tmp_path / "missing")
    with pytest.raises(InputError, match=r"no \.mcap or \.db3"):
        read_runs(tmp_path)
    with pytest.raises(InputError, match="not a bag"):
        read_runs(Path(__file__))
    write_mcap(tmp_path / "x.mcap", foreign_rows()[:2])
    with pytest.raises(InputError, match="no readable message of stmpc_ros"):
        read_runs(tmp_path)


def test_a_bag_of_format_1_still_gives_its_figures():
    """The vehicle over a lossy link. Never record this bag again: users have others like it."""
    run = read_runs(Path(__file__).parents[1] / "data" / "format_1")["/"]
    summary = summarize(run)
    assert (run.parameters["plant.model"], run.parameters["link.loss"]) == ("vehicle", 0.25)
    assert (summary.reached, summary.packets, summary.uncertified) == (True, 18, 8)
    assert (summary.transmissions, summary.bytes_down, summary.lost_packets) == (20, 2948, 6)
    assert (summary.reports, summary.bytes_up, summary.lost_reports) == (24, 3256, 5)
    figures = (summary.duration, summary.handover_time, summary.initial_cost, summary.cost_ratio)
    assert figures == pytest.approx((10.41638, 7.01638, 7.76096, 1.12900), abs=1e-5)
    step = summary.steps[1]
    assert (step.time, step.cause, step.accepted, step.decrease) == (0.65, "retry", True, "held")
    assert step.state == [-5, 4, -math.pi / 2]
    assert step.intervals == pytest.approx([0.23903, 0.54817], abs=1e-5)


def test_a_time_that_an_answer_could_not_echo_is_refused():
    data = bytearray(encode(PlantState(1, 0.0, 0.0, (), ())))
    data[20:28] = (2**31 - 1).to_bytes(4, "little") + (10**9 - 1).to_bytes(4, "little")
    with pytest.raises(ValueError, match="out of range"):
        decode(PlantState, bytes(data))
