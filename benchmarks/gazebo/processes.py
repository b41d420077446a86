"""Child processes that end with the block that started them."""

import os
import signal
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

_GRACE = 5.0  # s


def start(
    stack: ExitStack, command: list[Any], environment: dict[str, str], log: Path, **options: Any
) -> subprocess.Popen:
    with log.open("a") as output:
        options = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output} | options
        process = subprocess.Popen(command, env=environment, start_new_session=True, **options)
    stack.callback(end, process)
    return process


def end(process: subprocess.Popen) -> None:
    """`gz` is a script, so its whole group must go."""
    for number in (signal.SIGINT, signal.SIGKILL):
        if process.poll() is None:
            os.killpg(process.pid, number)
            with suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE)
