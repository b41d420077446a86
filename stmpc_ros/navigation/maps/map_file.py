"""Reads the YAML file and the image that Nav2's map server reads."""

import difflib
import logging
import os
import re
from functools import cache
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from stmpc_ros.config.files import read_bytes, read_plain_file
from stmpc_ros.config.kinds import Choice, Flag, Number, Numbers, Text, ValueKind, shorten
from stmpc_ros.errors import InputError
from stmpc_ros.navigation.maps.grid import (
    FREE,
    RESOLUTIONS,
    UNKNOWN,
    Cells,
    GridMap,
    classify,
    classify_percent,
)
from stmpc_ros.navigation.maps.map_image import MAX_IMAGE_BYTES, Pixels, decode_image

_logger = logging.getLogger(__name__)

_KEYS: dict[str, ValueKind] = {
    "image": Text(),
    "resolution": Number(*RESOLUTIONS),
    "origin": Numbers(3),
    "negate": Flag(),
    "occupied_thresh": Number(0, 1),
    "free_thresh": Number(0, 1),
    "mode": Choice("trinary", "scale", "raw"),
}
_NO_NUMBER = re.compile(r"[-+]?\.?(nan|inf)(\(\w*\))?", re.I)
_IMAGE_SUFFIXES = (".pgm", ".png", ".bmp", ".jpg", ".jpeg")
_UNKNOWN_GREY = 205  # what map savers write for an unknown cell


def read_map(path: str | os.PathLike[str]) -> GridMap:
    """The map that a map server's YAML file describes, or an InputError that names the fault."""
    name = os.fspath(path)
    try:
        if name.lower().endswith(_IMAGE_SUFFIXES):
            raise InputError("is an image; give the YAML file that was saved with it")
        keys = _checked(read_plain_file(name, "map's YAML file"))
        grey, is_transparent = _read_image(name, keys["image"])
        cells = _cell_of_each_grey(keys)[grey]
        cells[is_transparent] = UNKNOWN
        x, y, yaw = keys["origin"]
        if _hides_unknown(keys) and (is_unknown := grey == _UNKNOWN_GREY).any():
            cells[is_unknown] = UNKNOWN
            _say_once(
                f"{name}: grey {_UNKNOWN_GREY} is read as unknown, as map savers mean it, though "
                f"free_thresh {keys['free_thresh']:g} would make it free. 0.196 ends this note"
            )
        grid = GridMap(cells[::-1].copy(), keys["resolution"], (x, y))
    except InputError as error:
        raise InputError(f"map {name}: {error}") from None
    if yaw:
        _say_once(f"{name}: the origin's yaw of {yaw:g} rad is ignored, as Nav2 ignores it")
    return grid


def _checked(given: dict[str, object]) -> dict[str, Any]:
    """Other tools add keys of their own, so only a near miss of a missing key is refused."""
    keys: dict[str, Any] = {}
    origin = given.get("origin")
    if isinstance(origin, list) and len(origin) == 3 and _NO_NUMBER.fullmatch(str(origin[2])):
        given = given | {"origin": [*origin[:2], 0]}  # ROS 1's saver can write it; it is ignored
    others = {key.lower(): key for key in given if key not in _KEYS}
    for key, kind in _KEYS.items():
        if key in given:
            try:
                keys[key] = kind.parse(given[key])
            except InputError as error:
                raise InputError(f"{key} {error}") from None
        elif misspelt := difflib.get_close_matches(key, others, 1, cutoff=0.9):
            raise InputError(f"unknown key {shorten(others[misspelt[0]])}; did you mean {key}?")
        elif key == "mode":
            keys[key] = "trinary"
        else:
            raise InputError(f"{key} is missing; a map's file has {', '.join(list(_KEYS)[:-1])}")
    if len(keys["origin"]) != 3:
        raise InputError(f"origin must be [x, y, yaw], not {shorten(given['origin'])}")
    if keys["free_thresh"] >= keys["occupied_thresh"]:
        raise InputError("free_thresh must be less than occupied_thresh")
    return keys


def _read_image(map_name: str, image: str) -> Pixels:
    folder = Path(map_name).expanduser().parent
    path = folder / os.path.expanduser(image)  # noqa: PTH111 (Path's raises for an unknown user)
    # Savers write the path that they were given, which no longer holds once the map is copied.
    beside = folder / PureWindowsPath(image).name
    if not os.path.lexists(path) and os.path.lexists(beside):
        _say_once(f"{map_name}: there is no {image}, so {beside} is read")
        path = beside
    try:
        return decode_image(read_bytes(str(path), "map's image", MAX_IMAGE_BYTES))
    except InputError as error:
        raise InputError(f"image {path}: {error}") from None


def _cell_of_each_grey(keys: dict[str, Any]) -> Cells:
    greys, thresholds = np.arange(256), (keys["free_thresh"], keys["occupied_thresh"])
    if keys["mode"] == "raw":
        return classify_percent(greys, *thresholds)
    return classify((greys if keys["negate"] else 255 - greys) / 255, *thresholds)


def _hides_unknown(keys: dict[str, Any]) -> bool:
    is_as_saved = keys["mode"] == "trinary" and not keys["negate"]
    return bool(is_as_saved and _cell_of_each_grey(keys)[_UNKNOWN_GREY] == FREE)


@cache
def _say_once(note: str) -> None:
    _logger.warning(note)
