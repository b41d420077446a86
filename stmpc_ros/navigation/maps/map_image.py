"""A map's image as grey levels, whatever its depth, palette or colours."""

import codecs
import io
import re
import warnings

import numpy as np
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError

from stmpc_ros.errors import InputError
from stmpc_ros.navigation.maps.grid import MAX_CELLS, check_size

MAX_IMAGE_BYTES = 128_000_000

_FORMATS = ("PPM", "PNG", "BMP", "JPEG")  # Pillow's PPM includes PGM
_DEEP_MODES = ("I", "I;16", "I;16B")
_BINARY_HEADER_WITH_CRLF = re.compile(rb"P5\r\n(?:#.*\n)*(\d+)\s+(\d+)\r\n(\d+)\r\n")

Pixels = tuple[NDArray[np.uint8], NDArray[np.bool_]]


def decode_image(data: bytes) -> Pixels:
    """Each pixel's grey from 0 to 255, and whether it is less than opaque. Top row first."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # our limit is lower
            image = Image.open(io.BytesIO(_mend_header(data)), formats=_FORMATS)
        check_size(*image.size)  # only the header has been read so far
        return _pixels(image)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(f"has more than {MAX_CELLS:,} cells, which is the limit") from None
    except UnidentifiedImageError:
        raise InputError("is not a PGM, PNG, BMP or JPEG image") from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        raise InputError(f"is damaged or cut short ({error})") from None


def _mend_header(data: bytes) -> bytes:
    """One byte ends a binary PGM's header, so the LF of a CRLF would shift every cell."""
    data = data.removeprefix(codecs.BOM_UTF8)
    if header := _BINARY_HEADER_WITH_CRLF.match(data[:4096]):
        width, height, white = map(int, header.groups())
        if len(data) - header.end() > width * height * (1 + (white > 255)) + 2:
            raise InputError("had its line endings converted like a text file; copy it as binary")
        return data[: header.end() - 1] + data[header.end() :]
    return data


def _pixels(image: Image.Image) -> Pixels:
    if image.mode in _DEEP_MODES:  # Pillow's own conversion would clip these, not scale them
        levels = np.asarray(image).astype(np.int32)
        return ((levels + 128) // 257).astype(np.uint8), levels == image.info.get(
            "transparency", -1
        )
    if image.mode == "L" and "transparency" not in image.info:
        grey = np.asarray(image)
        return grey, np.zeros(grey.shape, bool)
    image = image.convert("RGBA")
    return np.asarray(image.convert("L")), np.asarray(image.getchannel("A")) < 255
