"""What a packet's `reason` tells besides its words. A released message cannot gain a field."""

import math
import re
from dataclasses import replace

from stmpc_ros.protocol.messages import ControlPacket, Kind

DISTURBANCE_NOTE = "disturbance >= "

_DISTURBANCE = re.compile(rf"{DISTURBANCE_NOTE}(\d{{1,9}}(\.\d+)?(e[-+]\d\d?)?)")


def disturbance_seen(packet: ControlPacket) -> float | None:
    """The least disturbance that explains the report, where that is above the declared bound."""
    found = _DISTURBANCE.match(packet.reason)
    return float(found[1]) if found else None


def with_disturbance(packet: ControlPacket, seen: float) -> ControlPacket:
    """Its reason names `seen`, unless it names a larger disturbance already."""
    if not seen > (disturbance_seen(packet) or 0.0):
        return packet
    rest = _DISTURBANCE.sub("", packet.reason, count=1).removeprefix("; ")
    return replace(packet, reason="; ".join(filter(None, (f"{DISTURBANCE_NOTE}{seen:.2g}", rest))))


def lacks_certificate(packet: ControlPacket) -> bool:
    """A baseline's packet has none, but lacks none: it promises nothing, and gives no excuse."""
    has_tried = math.isfinite(packet.cost_bound) or bool(_DISTURBANCE.sub("", packet.reason))
    return packet.kind == Kind.PLANNED and not packet.certified and has_tried
