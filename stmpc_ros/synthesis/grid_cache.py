"""Remembers the outcome of a search on disk, so that the nodes of one machine search once."""

import hashlib
import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import astuple, fields
from functools import cache
from pathlib import Path

import casadi as ca
import numpy as np

from stmpc_ros.control.problem import Problem
from stmpc_ros.solver.compiler import cache_directory
from stmpc_ros.solver.functions import BoundFunction
from stmpc_ros.synthesis.grid_search import Grid

_REMEMBERED = 1000  # files of a few bytes


def remembered(problem: Problem, circumstances: object, search: Callable[[], Grid]) -> Grid:
    """The file is named after all that the search depends on, so it is never stale."""
    parts = [_code(), json.dumps(circumstances), *_description(problem)]
    name = hashlib.sha256("\n".join(parts).encode()).hexdigest()[:32]
    with ExitStack() as stack:
        try:
            folder = cache_directory() / "grids"
            folder.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context((folder / name).open("a+b", buffering=0))
            if sys.platform != "win32":
                os.lockf(file.fileno(), os.F_LOCK, 0)  # waits for a process that is searching
        except (OSError, RuntimeError):
            return search()
        with suppress(OSError, ValueError, TypeError):
            file.seek(0)
            horizon, intervals, substeps = json.loads(file.read())
            return Grid(float(horizon), int(intervals), int(substeps))
        grid = search()
        with suppress(OSError):
            file.truncate(0)
            file.write(json.dumps(astuple(grid)).encode())
            for old in sorted(folder.iterdir(), key=os.path.getmtime)[:-_REMEMBERED]:
                old.unlink()
        return grid


@cache
def _code() -> str:
    package = Path(__file__).parents[1]
    folders = "control", "models", "solver", "synthesis"
    files = [file for name in folders for file in (package / name).glob("*.py")]
    source = b"".join(file.read_bytes() for file in sorted(files))
    return f"{ca.__version__} {hashlib.sha256(source).hexdigest()}"


def _description(problem: Problem) -> Iterator[str]:
    for field in fields(problem):
        value = getattr(problem, field.name)
        if isinstance(value, BoundFunction):
            yield value.function.serialize()
        elif isinstance(value, np.ndarray | float | int):
            yield str(np.asarray(value).tolist())
    yield problem.limits.function.serialize()
    yield str(problem.data.values.tolist())
