"""Self-triggered model predictive control for ROS 2.

The names in `__all__` are the whole Python API. The submodules may change between releases.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stmpc_ros.api import check, simulate
    from stmpc_ros.control.sets import Ball, Box, Polytope
    from stmpc_ros.design.assessment import Assessment
    from stmpc_ros.errors import InputError
    from stmpc_ros.plants.plant import Plant
    from stmpc_ros.recording.goals import Goal, Stop
    from stmpc_ros.recording.summary import Step, Summary

# A checkout has no generated `msg`; this finds the installed one behind it.
__path__ = extend_path(__path__, __name__)

__all__ = [
    "Assessment",
    "Ball",
    "Box",
    "Goal",
    "InputError",
    "Plant",
    "Polytope",
    "Step",
    "Stop",
    "Summary",
    "check",
    "simulate",
]

# Loaded on first use: the messages, the launch files and the watchdog need no solver.
_MODULES = {
    "Assessment": "design.assessment",
    "Ball": "control.sets",
    "Box": "control.sets",
    "Goal": "recording.goals",
    "InputError": "errors",
    "Plant": "plants.plant",
    "Polytope": "control.sets",
    "Step": "recording.summary",
    "Stop": "recording.goals",
    "Summary": "recording.summary",
    "check": "api",
    "simulate": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
