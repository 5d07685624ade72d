"""Ctrl-C and SIGTERM, turned into a request to stop with the best plan so far."""

import math
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_ECHO = 2.0  # seconds; a launcher and a terminal may both pass on the same signal
_received: dict[int, float] = {}  # when each signal first came


def interrupted_at() -> float:
    """On the monotonic clock; infinite until a signal comes."""
    return min(_received.values(), default=math.inf)


def _receive(number: int, frame: Any) -> None:
    if _received and number == signal.SIGINT and time.monotonic() > interrupted_at() + _ECHO:
        raise KeyboardInterrupt
    _received.setdefault(number, time.monotonic())


@contextmanager
def stopping_gracefully(passes_on: bool = True) -> Iterator[None]:
    """A second Ctrl-C stops at once.

    With `passes_on`, a SIGTERM is only put off: the caller's own handling of it follows the block.
    """
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGTERM) is _receive:
        yield
        return
    previous = [signal.signal(number, _receive) for number in _SIGNALS]
    try:
        yield
    finally:
        for number, handler in zip(_SIGNALS, previous, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        is_terminated = signal.SIGTERM in _received
        _received.clear()
        if is_terminated and passes_on:
            with suppress(AttributeError, OSError, ValueError):
                sys.stdout.flush()
            signal.raise_signal(signal.SIGTERM)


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
