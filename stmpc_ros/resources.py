"""Finds the data files, in a checkout, a virtual environment or a colcon workspace."""

from functools import cache
from pathlib import Path


@cache
def share_directory() -> Path:
    """The folder that holds `config/`, `launch/` and `msg/`."""
    for parent in Path(__file__).resolve().parents:
        for candidate in (parent, parent / "share" / "stmpc_ros"):
            if (candidate / "msg" / "ControlPacket.msg").is_file():
                return candidate
    raise FileNotFoundError("the data files of stmpc_ros are missing; install the package again")
