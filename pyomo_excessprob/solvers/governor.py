"""The limits that every solve obeys, whoever asks for it."""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar


class Governor:
    """`Model.solve` consults the one in force. This one sets no limit."""

    def seconds_left(self) -> float:
        return math.inf

    def stops_the_solve(self) -> bool:
        """Asked again and again from inside a solve."""
        return False

    def raise_if_ending(self) -> None:
        """For code that would otherwise take a stopped solve for a fault of the model."""


_in_force = ContextVar("governor", default=Governor())  # noqa: B039


def governor() -> Governor:
    return _in_force.get()


@contextmanager
def governed_by(new: Governor) -> Iterator[None]:
    token = _in_force.set(new)
    try:
        yield
    finally:
        _in_force.reset(token)


class _Allowance(Governor):
    def __init__(self, seconds: float):
        self._outer, self._deadline = governor(), time.monotonic() + seconds

    def seconds_left(self) -> float:
        return min(self._outer.seconds_left(), self._deadline - time.monotonic())

    def stops_the_solve(self) -> bool:
        return self._outer.stops_the_solve()

    def raise_if_ending(self) -> None:
        self._outer.raise_if_ending()


def within(seconds: float) -> AbstractContextManager[None]:
    """All solves in the block share this time, besides the limits already in force."""
    return governed_by(_Allowance(seconds))
