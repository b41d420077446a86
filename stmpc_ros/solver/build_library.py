"""Compiles the C source on standard input into a library in the cache, as a process of its own.

It outlives a short run, so that the next one finds the library. It imports nothing of the package.
"""

import hashlib
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

# Without contraction, compiled code rounds as CasADi's interpreter does.
FLAGS = ("-O2", "-shared", "-fPIC", "-fno-math-errno", "-ffp-contract=off")

_TIMEOUT = 300.0  # s, several times what the benchmarks' largest model takes
_CACHED_LIBRARIES = 200  # a few for each of dozens of models


def is_intact(library: Path) -> bool:
    """Loading a truncated library kills the process, so each ends with its own checksum."""
    if not library.is_file():
        return False
    content = library.read_bytes()
    return hashlib.sha256(content[:-32]).digest() == content[-32:]


def _build_once(library: Path, compiler: list[str]) -> None:
    """Nodes that start together need the same library, and one build serves them all."""
    lock = library.with_suffix(".lock")
    with lock.open("w") as file:
        if sys.platform != "win32":
            import fcntl

            os.nice(10)  # the controller is already at work
            fcntl.flock(file, fcntl.LOCK_EX)
        try:
            if not is_intact(library):
                _build(library, compiler)
        finally:
            with suppress(OSError):
                lock.unlink()


def _build(library: Path, compiler: list[str]) -> None:
    # Built aside and renamed, so that a second process sees a whole library or none.
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        code, built = Path(folder, "program.c"), Path(folder, "program")
        code.write_bytes(sys.stdin.buffer.read())
        command = [*compiler, *FLAGS, str(code), "-o", str(built), "-lm"]
        done = subprocess.run(command, capture_output=True, timeout=_TIMEOUT)
        if done.returncode:
            said = " ".join(done.stderr.decode(errors="replace").split())[-500:]
            raise SystemExit(f"{compiler[0]} ended with status {done.returncode}: {said}")
        content = built.read_bytes()
        built.write_bytes(content + hashlib.sha256(content).digest())
        built.replace(library)
    by_age = sorted(library.parent.glob("*.so"), key=lambda path: path.stat().st_mtime)
    for stale in by_age[:-_CACHED_LIBRARIES]:
        stale.unlink(missing_ok=True)


if __name__ == "__main__":
    try:
        _build_once(Path(sys.argv[1]), sys.argv[2:])
    except (OSError, subprocess.SubprocessError) as error:
        raise SystemExit(str(error)) from None
