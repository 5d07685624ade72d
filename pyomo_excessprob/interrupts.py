"""Ctrl-C and SIGTERM, turned into a request to stop with the best plan so far."""

import math
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_ECHO = 2.0  # seconds; a launcher and a terminal may both pass on the same signal
_received: list[float] = []


def interrupted_at() -> float:
    """On the monotonic clock; infinite until a signal comes."""
    return _received[0] if _received else math.inf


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


@contextmanager
def on_termination(act: Callable[[], None]) -> Iterator[None]:
    """A thread acts on the signal at once. Python's own handler would wait for the solver."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)

    def listen() -> None:
        while numbers := receiver.recv(64):
            if set(numbers) & set(_SIGNALS):
                act()

    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    previous = signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous)
        sender.close()
        listener.join()
        receiver.close()
