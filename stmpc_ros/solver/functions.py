"""CasADi functions, called from NumPy without conversion and compiled to C on request."""

import hashlib
import logging
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from stmpc_ros.arrays import Array

Expression: TypeAlias = Any  # a CasADi SX

_FLAGS = ("-O1", "-shared", "-fPIC", "-fno-math-errno")
_COMPILE_TIMEOUT = 300.0
_CACHED_LIBRARIES = 200

_logger = logging.getLogger(__name__)


class BoundFunction:
    """A function bound to its own arrays: a call costs 2 microseconds instead of 30.

    Matrices are flat, column by column. An instance belongs to one thread.
    """

    def __init__(self, function: ca.Function) -> None:
        self.symbolic = function
        self.inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self.buffer, self.evaluate = function.buffer()
        for index, array in enumerate(self.inputs):
            self.buffer.set_arg(index, array.data)
        for index, array in enumerate(self.outputs):
            self.buffer.set_res(index, array.data)

    def __call__(self, *arguments: ArrayLike) -> Array:
        """A copy of the first output."""
        for array, argument in zip(self.inputs, arguments, strict=True):
            array[:] = argument
        self.evaluate()
        return self.outputs[0].copy()


def bind(name: str, inputs: list[Expression], *outputs: Expression) -> BoundFunction:
    dense = [ca.densify(ca.SX(output)) for output in outputs]
    return BoundFunction(ca.Function(name, inputs, dense, {"cse": True}))


def cache_directory() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stmpc_ros"


def compile_functions(functions: list[ca.Function]) -> list[ca.Function]:
    """Native versions of `functions`, or the same ones where they cannot be compiled.

    The library is named after its source, so a changed model never meets a stale one.
    """
    generator = ca.CodeGenerator("program")
    for function in functions:
        generator.add(function)
    source = generator.dump()
    digest = hashlib.sha256(f"{platform.machine()}{_FLAGS}{source}".encode()).hexdigest()
    try:
        library = cache_directory() / f"{digest[:32]}.so"
        if not _is_intact(library):
            with _alone_with(library):
                if not _is_intact(library):
                    _build(source, library)
        return [ca.external(function.name(), str(library)) for function in functions]
    except (OSError, RuntimeError, subprocess.SubprocessError) as error:
        _logger.warning("The model runs uncompiled, which is slower: %s", error)
        return functions


@contextmanager
def _alone_with(library: Path) -> Iterator[None]:
    """Nodes that start together need the same library, and one build serves them all."""
    library.parent.mkdir(parents=True, exist_ok=True)
    lock = library.with_suffix(".lock")
    with lock.open("w") as file:
        if sys.platform != "win32":
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        try:
            yield
        finally:
            with suppress(OSError):
                lock.unlink()


def _is_intact(library: Path) -> bool:
    """Loading a truncated library kills the process, so each ends with its own checksum."""
    if not library.is_file():
        return False
    content = library.read_bytes()
    return hashlib.sha256(content[:-32]).digest() == content[-32:]


def _build(source: str, library: Path) -> None:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    if shutil.which(compiler[0]) is None:
        raise FileNotFoundError(f"no C compiler '{compiler[0]}' was found")
    # Built aside and renamed, so that a second process sees a whole library or none.
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        code, built = Path(folder, "program.c"), Path(folder, "program")
        code.write_text(source)
        command = [*compiler, *_FLAGS, str(code), "-o", str(built), "-lm"]
        subprocess.run(command, check=True, capture_output=True, timeout=_COMPILE_TIMEOUT)
        content = built.read_bytes()
        built.write_bytes(content + hashlib.sha256(content).digest())
        built.replace(library)
    by_age = sorted(library.parent.glob("*.so"), key=lambda path: path.stat().st_mtime)
    for stale in by_age[:-_CACHED_LIBRARIES]:
        stale.unlink(missing_ok=True)
