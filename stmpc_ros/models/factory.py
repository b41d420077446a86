"""Loads a user's model from `module:factory` or `file.py:factory`."""

import importlib
import runpy
import sys
from pathlib import Path
from typing import Any

from stmpc_ros.errors import InputError
from stmpc_ros.models.plant import Plant
from stmpc_ros.models.tracing import describe


def load_plant(reference: str, key: str = "plant.model") -> Plant:
    source, _, name = reference.rpartition(":")
    if not source:
        raise InputError(f"{key} must be module:factory or file.py:factory, not '{reference}'")
    try:
        names = _run(source)
        if name not in names:
            raise InputError(f"the module defines no '{name}'")
        if not callable(names[name]):
            raise InputError(f"'{name}' must be a function that returns a stmpc_ros.Plant")
        plant = names[name]()
    except (Exception, SystemExit) as error:  # the user's own code can raise anything
        cause = error if isinstance(error, InputError) else describe(error)
        raise InputError(f"{key} '{reference}' failed: {cause}") from error
    if not isinstance(plant, Plant):
        raise InputError(
            f"{key} '{reference}' must return a stmpc_ros.Plant, not {type(plant).__name__}"
        )
    return plant


def _run(source: str) -> dict[str, Any]:
    # The module's neighbours, or the working directory, are importable as they are for a script.
    folder = str(Path(source).resolve().parent if source.endswith(".py") else Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)
    if source.endswith(".py"):
        return runpy.run_path(source, run_name=Path(source).stem)
    return vars(importlib.import_module(source))
