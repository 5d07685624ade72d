"""The limits that every solve obeys, whoever asks for it."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

from ..problem import Vector
from . import work


class Governor:
    """Solves and sweeps consult the one in force. This one sets no limit."""

    seed = 0  # for the solvers' random choices

    def seconds_left(self) -> float:
        return math.inf

    def work_left(self) -> float:
        return math.inf

    def before_a_solve(self) -> None:
        """The place to wait, for a solve that takes turns with others."""

    def stops_the_solve(self) -> bool:
        """Asked again and again from inside a solve."""
        return False

    def raise_if_ending(self) -> None:
        """For code that would otherwise take a stopped solve for a fault of the model."""

    def is_ending(self) -> bool:
        """Whether, as this rank sees it, a solve may have been cut short."""
        return False

    def turn_is_over(self) -> bool:
        """Whether the method at work has spent its budget on this rank."""
        return False

    def signals(self) -> list[float]:
        """What this rank has to tell the others. `react` takes the sum over the ranks."""
        return []

    def react(self, signals: Vector) -> None:
        pass

    def meanwhile(self, task: Callable[[], bool]) -> AbstractContextManager[None]:
        """The task is called from inside the block's solves, and returns whether to stop them."""
        return nullcontext()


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
    def __init__(self, units: float):
        self._outer, self._end = governor(), work.meter.done + units
        self.seed = self._outer.seed

    def seconds_left(self) -> float:
        return self._outer.seconds_left()

    def work_left(self) -> float:
        return min(self._outer.work_left(), self._end - work.meter.done)

    def before_a_solve(self) -> None:
        self._outer.before_a_solve()

    def stops_the_solve(self) -> bool:
        return self._outer.stops_the_solve() or work.meter.done >= self._end

    def raise_if_ending(self) -> None:
        self._outer.raise_if_ending()


def within(units: float) -> AbstractContextManager[None]:
    """All solves in the block share this much work, besides the limits already in force."""
    return governed_by(_Allowance(units)) if units < math.inf else nullcontext()
