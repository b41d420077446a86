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
import zlib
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
_COMPILE_TIMEOUT = 300.0  # s, several times what the benchmarks' largest model takes
_CACHED_LIBRARIES = 200  # a few for each of dozens of models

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

    The library is named after its source and its compiler, so it is never stale.
    """
    generator = ca.CodeGenerator("program")
    for function in functions:
        generator.add(function)
    source = generator.dump()
    compiler = shlex.split(os.environ.get("CC", "")) or ["cc"]
    try:
        library = _library_for(source, compiler)
        if not _is_intact(library):
            with _alone_with(library):
                if not _is_intact(library):
                    _build(compiler, source, library)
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


def _library_for(source: str, compiler: list[str]) -> Path:
    """Where no compiler is installed, a library that any other has built will do."""
    name = hashlib.sha256(f"{platform.machine()}{_FLAGS}{source}".encode()).hexdigest()[:32]
    if program := shutil.which(compiler[0]):
        version = zlib.crc32(f"{compiler}{Path(program).stat().st_mtime}".encode())
        return cache_directory() / f"{name}-{version:08x}.so"
    for library in cache_directory().glob(f"{name}-*.so"):
        return library
    raise FileNotFoundError(f"no C compiler '{compiler[0]}' was found")


def _build(compiler: list[str], source: str, library: Path) -> None:
    # Built aside and renamed, so that a second process sees a whole library or none.
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        code, built = Path(folder, "program.c"), Path(folder, "program")
        code.write_text(source)
        command = [*compiler, *_FLAGS, str(code), "-o", str(built), "-lm"]
        done = subprocess.run(command, capture_output=True, timeout=_COMPILE_TIMEOUT)
        if done.returncode:
            said = " ".join(done.stderr.decode(errors="replace").split())[-500:]
            raise RuntimeError(f"{compiler[0]} ended with status {done.returncode}: {said}")
        content = built.read_bytes()
        built.write_bytes(content + hashlib.sha256(content).digest())
        built.replace(library)
    by_age = sorted(library.parent.glob("*.so"), key=lambda path: path.stat().st_mtime)
    for stale in by_age[:-_CACHED_LIBRARIES]:
        stale.unlink(missing_ok=True)
