"""Gives up on a call into C that does not return."""

import ctypes
import signal
import sys
import threading
import time
from collections.abc import Callable

_MOST_WAITING = 20  # times the seconds allowed, for a call that is blocked


def call_within(function: Callable[[], object], seconds: float) -> None:
    """Raises what `function` raises, or TimeoutError. After that, its data must not be reused.

    The seconds are the call's own processor time, so a busy machine changes no outcome.
    """
    errors: list[Exception] = []

    def work() -> None:
        try:
            function()
        except Exception as error:
            errors.append(error)

    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    began, left = time.monotonic(), seconds
    while left > 0 and worker.is_alive():
        worker.join(max(left, 0.01))
        left = seconds - _time_used(worker, began)
    if worker.is_alive():
        _put_to_sleep(worker)
        raise TimeoutError
    if errors:
        raise errors[0]


def _time_used(worker: threading.Thread, began: float) -> float:
    waited = time.monotonic() - began
    if sys.platform != "linux" or worker.native_id is None or not worker.is_alive():
        return waited
    try:
        # Linux's id for a thread's clock. Asking pthread for it may crash once the thread is gone.
        used = time.clock_gettime(~worker.native_id << 3 | 6)
    except OSError:
        return waited
    return max(used, waited / _MOST_WAITING)


def _put_to_sleep(worker: threading.Thread) -> None:
    """A thread in C cannot be ended safely, but a signal handler that never returns parks it."""
    if sys.platform == "linux" and worker.ident is not None:
        libc = ctypes.CDLL(None)
        libc.signal(signal.SIGRTMAX, libc.pause)
        signal.pthread_kill(worker.ident, signal.SIGRTMAX)
