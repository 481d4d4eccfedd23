"""Interrupts a user's behaviour that does not return."""

import contextlib
import signal
import threading
from collections.abc import Iterator


class Hung(BaseException):
    """Not an Exception, so that the stuck code's own `except Exception` cannot swallow it."""


def _interrupt(*_: object) -> None:
    raise Hung("it did not return in time")


@contextlib.contextmanager
def time_limit(real_s: float) -> Iterator[None]:
    """Python code and waits are interrupted; a long call into C is only when it ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGALRM, _interrupt)
    timer = signal.setitimer(signal.ITIMER_REAL, real_s, real_s)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, handler)
