"""Ctrl-C and SIGTERM, turned into a request to stop with the best plan so far."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_ECHO = 2.0  # seconds; a launcher and a terminal may both pass on the same signal
_received: list[float] = []


def interrupted() -> bool:
    return bool(_received)


def _receive(number: int, frame: Any) -> None:
    if _received and number == signal.SIGINT and time.monotonic() > _received[0] + _ECHO:
        raise KeyboardInterrupt
    _received.append(time.monotonic())


@contextmanager
def stopping_gracefully() -> Iterator[None]:
    """A second Ctrl-C stops at once."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGTERM) is _receive:
        yield
        return
    previous = [signal.signal(number, _receive) for number in _SIGNALS]
    try:
        yield
    finally:
        _received.clear()
        for number, handler in zip(_SIGNALS, previous, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
