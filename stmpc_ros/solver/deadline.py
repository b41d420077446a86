"""Gives up on a call into C that does not return."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable


def call_within(function: Callable[[], object], seconds: float) -> None:
    """Raises what `function` raises, or TimeoutError. After that, its data must not be reused."""
    errors: list[Exception] = []

    def work() -> None:
        try:
            function()
        except Exception as error:
            errors.append(error)

    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    worker.join(seconds)
    if worker.is_alive():
        _put_to_sleep(worker)
        raise TimeoutError
    if errors:
        raise errors[0]


def _put_to_sleep(worker: threading.Thread) -> None:
    """A thread in C cannot be ended safely, but a signal handler that never returns parks it."""
    if sys.platform == "linux" and worker.ident is not None:
        libc = ctypes.CDLL(None)
        libc.signal(signal.SIGRTMAX, libc.pause)
        signal.pthread_kill(worker.ident, signal.SIGRTMAX)
