"""Looking at the limits while a solver that offers no callback is at work."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_LOOK = 0.2  # seconds


class Abandoned(BaseException):
    """Like `KeyboardInterrupt`, it passes a library's handlers, and ends the solver's process."""


@contextmanager
def abandoning_when(is_due: Callable[[], bool]) -> Iterator[None]:
    """Raises `Abandoned` in the block. It does nothing where the timer is not ours to use."""
    is_free = hasattr(signal, "setitimer") and signal.getitimer(signal.ITIMER_REAL) == (0, 0)
    if not is_free or threading.current_thread() is not threading.main_thread():
        yield
        return
    is_on = True

    def look(number: int, frame: Any) -> None:
        if is_on and is_due():
            raise Abandoned
        if is_on:
            signal.setitimer(signal.ITIMER_REAL, _LOOK)

    previous = signal.signal(signal.SIGALRM, look)
    signal.setitimer(signal.ITIMER_REAL, _LOOK)
    try:
        yield
    finally:
        is_on = False
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL if previous is None else previous)
