"""What our bags hold besides the messages, in a form that Humble and Jazzy both read."""

import json
from collections.abc import Mapping
from typing import Any

from stmpc_ros.errors import InputError

FORMAT_VERSION = 1
# From 9 on, the QoS is a list with named policies, which Humble cannot read.
METADATA_VERSION = 8
METADATA_FILE = "metadata.yaml"
METADATA_ROOT = "rosbag2_bagfile_information"
# The MCAP metadata record that repeats custom_data: metadata.yaml is only written at the end.
CUSTOM_RECORD = "stmpc_ros"

_VERSION_KEY = "stmpc_ros.format_version"
_PARAMETERS_KEY = "stmpc_ros.parameters"


def custom_data(parameters: Mapping[str, object]) -> dict[str, str]:
    return {_VERSION_KEY: str(FORMAT_VERSION), _PARAMETERS_KEY: json.dumps(dict(parameters))}


def parameters_from(custom: Mapping[str, object]) -> dict[str, object]:
    """Empty for another recorder's bag. Raises InputError for a format that we cannot read."""
    if _VERSION_KEY not in custom:
        return {}
    version = custom[_VERSION_KEY]
    if version not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        shown = ascii(version)[:20] if isinstance(version, str | int) else "?"
        raise InputError(
            f"the bag has format version {shown}, and this stmpc_ros reads version "
            f"{FORMAT_VERSION}; install a newer stmpc_ros"
        )
    text = custom.get(_PARAMETERS_KEY)
    try:
        parameters = json.loads(text) if isinstance(text, str) else None
    except (ValueError, RecursionError):
        return {}
    return parameters if isinstance(parameters, dict) else {}


def offered_qos() -> list[dict[str, Any]]:
    """The QoS of our publishers, which `ros2 bag play` offers in turn, in rmw's numbers."""
    forever = {"sec": 9223372036, "nsec": 854775807}  # RMW_DURATION_INFINITE
    return [
        {
            "history": 1,  # keep last
            "depth": 100,
            "reliability": 1,  # reliable
            "durability": 1,  # transient local
            "deadline": dict(forever),  # copies, or YAML would write aliases
            "lifespan": dict(forever),
            "liveliness": 1,  # automatic
            "liveliness_lease_duration": dict(forever),
            "avoid_ros_namespace_conventions": False,
        }
    ]
