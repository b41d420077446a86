"""Compiles CasADi functions in the background, while their interpreted versions do the work.

Both versions do the same operations in the same order, so results do not depend on which one ran.
"""

import hashlib
import logging
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import zlib
from pathlib import Path
from typing import Any
from weakref import WeakSet

import casadi as ca

from stmpc_ros.solver import build_library

_TELLS_EVERY = 20.0  # s between lines of progress; a build that ends in half that needs none
# Ctrl-C must not end a build. A new session would also void its low priority, where Linux shares
# the CPU by session, but Python 3.10 has nothing else.
_OWN_GROUP: dict[str, Any] = (
    {"process_group": 0} if sys.version_info >= (3, 11) else {"start_new_session": True}
)

_logger = logging.getLogger(__name__)


def cache_directory() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stmpc_ros"


class Compilation:
    """`functions` are the native ones once they are ready, and until then the given ones."""

    def __init__(self, functions: list[ca.Function]) -> None:
        self.functions, self.is_possible = functions, True
        self._build: subprocess.Popen[bytes] | None = None
        self._tells_at = time.monotonic() + _TELLS_EVERY / 2
        generator = ca.CodeGenerator("program")
        for function in functions:
            generator.add(function)
        source = generator.dump()
        compiler = shlex.split(os.environ.get("CC", "")) or ["cc"]
        try:
            self._library = _library_for(source, compiler)
            if build_library.is_intact(self._library):
                self._load()
            else:
                self._start(source, compiler)
        except (OSError, RuntimeError) as error:
            self.is_possible = False
            _give_up(error)

    @property
    def is_running(self) -> bool:
        return self._build is not None and self._build.poll() is None

    def collect(self, *, wait: bool = False) -> bool:
        """Whether `functions` have just become the native ones."""
        if self._build is None:
            return False
        if self.is_running and not wait:
            if time.monotonic() >= self._tells_at:
                self._tells_at = time.monotonic() + _TELLS_EVERY
                _logger.info("A solver runs more slowly while it is compiled in the background")
            return False
        build, self._build = self._build, None
        complaint = build.communicate()[1].decode(errors="replace").strip()
        try:
            if build.returncode:
                raise RuntimeError(complaint)
            self._load()
        except RuntimeError as error:
            _give_up(error)
            return False
        return True

    def _start(self, source: str, compiler: list[str]) -> None:
        self._library.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile("w+") as code:
            code.write(source)
            code.seek(0)
            self._build = subprocess.Popen(
                [sys.executable, "-I", "-S", build_library.__file__, self._library, *compiler],
                stdin=code,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                **_OWN_GROUP,
            )
        _STARTED.add(self)

    def _load(self) -> None:
        self.functions = [ca.external(f.name(), str(self._library)) for f in self.functions]


_STARTED: WeakSet[Compilation] = WeakSet()


def is_compiling() -> bool:
    return any(each.is_running for each in list(_STARTED))


def wait_for_compiler() -> None:
    """For whoever measures the compiled speed. Each build has its own time limit."""
    for each in list(_STARTED):
        if each._build:
            each._build.wait()


def _give_up(cause: Exception) -> None:
    _logger.warning("The model runs uncompiled, which is slower: %s", cause)


def _library_for(source: str, compiler: list[str]) -> Path:
    """It is named after its source and its compiler, so it is never stale.

    Where no compiler is installed, a library that any other has built will do.
    """
    identity = f"{platform.machine()}{build_library.FLAGS}{source}"
    name = hashlib.sha256(identity.encode()).hexdigest()[:32]
    if program := shutil.which(compiler[0]):
        version = zlib.crc32(f"{compiler}{Path(program).stat().st_mtime}".encode())
        return cache_directory() / f"{name}-{version:08x}.so"
    for library in filter(build_library.is_intact, cache_directory().glob(f"{name}-*.so")):
        return library
    raise FileNotFoundError(f"no C compiler '{compiler[0]}' was found")
