"""Maps as people save them, broken ones, and grids from the `map` topic."""

import struct
import zlib
from array import array
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from stmpc_ros.config.settings import flatten, load_settings, parameter_file_text
from stmpc_ros.errors import InputError
from stmpc_ros.navigation.maps.grid import GridMap
from stmpc_ros.navigation.maps.map_file import read_map

SHARED = Path(__file__).resolve().parents[3] / "shared" / "data" / "maps"
GREYS = np.array([[0, 254, 205], [254, 254, 0]], np.uint8)
CELLS = [[0, 0, 100], [100, 0, -1]]
PGM = b"P5\n3 2\n255\n" + GREYS.tobytes()
KEYS = {
    "image": "map.img",
    "resolution": 0.05,
    "origin": [-1.5, 2, 0],
    "negate": 0,
    "occupied_thresh": 0.65,
    "free_thresh": 0.196,
}


@pytest.fixture
def save(tmp_path):
    def write(picture=PGM, **changes):
        if isinstance(picture, bytes):
            (tmp_path / "map.img").write_bytes(picture)
        else:
            picture.save(tmp_path / "map.img", "PNG")
        lines = [
            f"{key}: {value}\n" for key, value in (KEYS | changes).items() if value is not None
        ]
        (tmp_path / "map.yaml").write_text("".join(lines))
        return tmp_path / "map.yaml"

    return write


def png_header(width, height):
    chunks = [b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0), b"IDAT"]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )


PICTURES = {
    "binary": PGM,
    "comments": b"P5\n# CREATOR: map_saver.cpp 0.050 m/pix\n3 2\n# white\n255\n" + GREYS.tobytes(),
    "binary with CRLF": b"P5\r\n# x\r\n3 2\r\n255\r\n" + GREYS.tobytes(),
    "text with BOM and CRLF": b"\xef\xbb\xbfP2\r\n# x\r\n3 2\r\n255\r\n0 254 205\r\n254 254 0\r\n",
    "16 bit": b"P5 3 2 65535\n" + (GREYS.astype(int) * 257).astype(">u2").tobytes(),
    "white is 1000": b"P2 3 2 1000 0 996 804 996 996 0\n",
    "16 bit PNG": Image.fromarray(GREYS.astype(np.uint16) * 257),
    **{mode: Image.fromarray(GREYS).convert(mode) for mode in ("L", "P", "LA", "RGB", "RGBA")},
}


@pytest.mark.parametrize("name", PICTURES)
def test_every_form_of_an_image_gives_the_same_map(save, name):
    grid = read_map(save(PICTURES[name]))
    assert (grid.cells.tolist(), grid.cells.dtype) == (CELLS, np.int8)
    assert grid.extent == pytest.approx((-1.5, -1.35, 2, 2.1))


def test_colours_count_by_brightness_and_what_is_not_opaque_is_unknown(save):
    pixels = [[(255, 0, 0, 255), (255, 255, 0, 255), (255, 255, 255, 254), (0, 0, 0, 0)]]
    grid = read_map(save(Image.fromarray(np.array(pixels, np.uint8))))
    assert grid.cells.tolist() == [[100, 0, -1, -1]]


@pytest.mark.parametrize(
    ("keys", "cells"),
    [
        ({"negate": "false"}, [100, 100, 100, -1, 0]),
        ({"negate": "true"}, [0, 0, -1, -1, 100]),
        ({"mode": "Scale"}, [100, 100, 100, -1, 0]),
        ({"mode": "raw", "negate": 1}, [0, 0, 100, 100, -1]),
        ({"occupied_thresh": 1, "free_thresh": 0}, [100, -1, -1, -1, 0]),
    ],
)
def test_modes_and_thresholds(save, keys, cells):
    assert read_map(save(b"P2 5 1 255 0 10 70 100 255\n", **keys)).cells.tolist() == [cells]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_opens(save, encoding):
    path = save(image=r"C:\maps\map.img", saved_by="a tool")
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert read_map(path).cells.tolist() == CELLS


@pytest.mark.parametrize(
    ("keys", "note"), [({"free_thresh": 0.25}, "grey 205"), ({"origin": [-1.5, 2, 1]}, "yaw")]
)
def test_a_trap_is_named_once(save, caplog, keys, note):
    path = save(**keys)
    assert read_map(path).cells.tolist() == read_map(path).cells.tolist() == CELLS
    assert len(caplog.messages) == 1 and note in caplog.messages[0]


@pytest.mark.parametrize(
    ("picture", "keys", "reason"),
    [
        (PGM[:-2], {}, "cut short"),
        (b"P2 3 2 255 0 1 x", {}, "damaged"),
        (b"P5\r\n3 2\r\n255\r\n" + b"\r\n" * 6, {}, "line endings"),
        (png_header(3, 2), {}, "cut short"),
        (b"", {}, "not a PGM"),
        (b"P5 6000 6000 255\n", {}, "25,000,000"),
        (png_header(10_000, 10_000), {}, "25,000,000"),
        (png_header(10**6, 10**6), {}, "25,000,000"),
        (PGM, {"image": "gone.pgm"}, "gone.pgm: cannot be read"),
        (PGM, {"image": "."}, "is a directory"),
        (PGM, {"resolution": None}, "resolution is missing"),
        (PGM, {"resolution": 0}, "resolution must be"),
        (PGM, {"resolution": "0,05"}, "decimal comma"),
        (PGM, {"origin": [1, 2]}, "x, y, yaw"),
        (PGM, {"origin": "[.nan, 0, 0]"}, "origin must be"),
        (PGM, {"origin": "[1, 2"}, "invalid YAML"),
        (PGM, {"free_thresh": 0.7}, "less than"),
        (PGM, {"mode": "binary"}, "trinary, scale, raw"),
        (PGM, {"Mode": "raw"}, "did you mean mode"),
        (PGM, {"negate": "0\nnegate: 1"}, "given twice"),
    ],
)
def test_a_broken_map_gets_one_line_that_names_the_fault(save, picture, keys, reason):
    with pytest.raises(InputError, match=rf"^map .*map\.yaml: .*{reason}.*$"):
        read_map(save(picture, **keys))


@pytest.mark.skipif(not SHARED.is_dir(), reason="the public maps are not here")
def test_public_maps_equal_their_bytes():
    paths = sorted(SHARED.glob("*/*.yaml"))
    assert len(paths) == 7
    for path in paths:
        cells = read_map(path).cells[::-1].ravel()
        greys = np.frombuffer(path.with_suffix(".pgm").read_bytes()[-cells.size :], np.uint8)
        assert np.array_equal(cells, np.select([greys < 90, greys > 205], [100, 0], -1)), path


def test_an_occupancy_grid_keeps_its_order_and_doubt_is_unknown():
    data = array("b", [0, 25, 26, 64, 65, 100, -1, 127])
    grid = GridMap.from_occupancy_grid(data, 4, 2, 0.05, (1, 2))
    assert grid.cells.tolist() == [[0, 0, -1, -1], [100, 100, -1, -1]]


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        (([], 0, 0, 0.05, (0, 0)), "0 by 0"),
        (([0], 2**31, 2**31, 0.05, (0, 0)), "25,000,000"),
        (([0] * 5, 3, 2, 0.05, (0, 0)), "has 5 values"),
        (([0], 1, 1, 0.0, (0, 0)), "resolution"),
        (([0], 1, 1, 0.05, (np.nan, 0)), "origin"),
    ],
)
def test_a_bad_occupancy_grid_is_refused(fields, reason):
    with pytest.raises(InputError, match=reason):
        GridMap.from_occupancy_grid(*fields)


def test_paths_follow_their_file_or_the_working_directory_and_survive_a_copy(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "trip.yaml").write_text("navigation.map: flat.yaml")
    monkeypatch.chdir(tmp_path)
    settings = load_settings("site/trip.yaml", {"base.world": "real.yaml"})
    assert settings.navigation.map == str(tmp_path / "site" / "flat.yaml")
    assert settings.base.world == str(tmp_path / "real.yaml")
    (tmp_path / "copy.yaml").write_text(parameter_file_text(flatten(settings)))
    monkeypatch.chdir("site")
    assert load_settings(tmp_path / "copy.yaml") == settings


def test_a_map_turns_avoidance_on():
    assert load_settings("room").navigation.avoids
    assert not load_settings("turtlebot4").navigation.avoids
    assert not load_settings("room", {"navigation.avoid": False}).navigation.avoids


def test_the_room_is_a_burger_unless_another_robot_is_given():
    room = load_settings("room")
    assert room.plant.model == "turtlebot3_burger"
    assert room == load_settings(default_model="room") == load_settings(None, flatten(room))
    other = load_settings("room", {"plant.model": "turtlebot4"})
    assert (other.navigation, other.ocp) == (room.navigation, load_settings("turtlebot4").ocp)
