"""Self-triggered model predictive control for ROS 2.

The names in `__all__` are the whole Python API. The submodules may change between releases.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stmpc_ros.analysis.goals import Goal, Stop
    from stmpc_ros.analysis.summary import Step, Summary
    from stmpc_ros.api import Controller, Loop, Packet, Simulator, check, simulate
    from stmpc_ros.control.sets import Ball, Box, Polytope
    from stmpc_ros.design.assessment import Assessment
    from stmpc_ros.errors import InputError, PlanningError
    from stmpc_ros.models.plant import Plant

# A checkout has no generated `msg`; this finds the installed one behind it.
__path__ = extend_path(__path__, __name__)

__all__ = [
    "Assessment",
    "Ball",
    "Box",
    "Controller",
    "Goal",
    "InputError",
    "Loop",
    "Packet",
    "PlanningError",
    "Plant",
    "Polytope",
    "Simulator",
    "Step",
    "Stop",
    "Summary",
    "check",
    "simulate",
]

# Loaded on first use: the messages, the launch files and the watchdog need no solver.
_MODULES = {
    "analysis.goals": ("Goal", "Stop"),
    "analysis.summary": ("Step", "Summary"),
    "api": ("Controller", "Loop", "Packet", "Simulator", "check", "simulate"),
    "control.sets": ("Ball", "Box", "Polytope"),
    "design.assessment": ("Assessment",),
    "errors": ("InputError", "PlanningError"),
    "models.plant": ("Plant",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
