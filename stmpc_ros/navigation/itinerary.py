"""How an answer shows which waypoints it was planned for, since an itinerary may be lost."""

import re
import zlib

import numpy as np

from stmpc_ros.protocol.messages import Itinerary

MOST_TOLD = 60  # waypoints in one itinerary
PASSED_WITHIN = 0.3  # m

_RECEIPT = re.compile(r" ?\(via \d+ waypoints?, [0-9a-f]{8}\)$")


def receipt(itinerary: Itinerary | None) -> str:
    """What the reason of an answer ends with. Empty where there is no waypoint."""
    if itinerary is None or not itinerary.waypoints:
        return ""
    count = len(itinerary.waypoints) // 2 + itinerary.beyond
    checksum = zlib.crc32(np.array(itinerary.waypoints, "<f8").tobytes())
    return f"(via {count} waypoint{'s' * (count > 1)}, {checksum:08x})"


def split_receipt(reason: str) -> tuple[str, str]:
    """The reason proper, and the receipt."""
    found = _RECEIPT.search(reason)
    return (reason[: found.start()], found[0].strip()) if found else (reason, "")
