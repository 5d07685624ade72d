"""Choosing, by measuring, whether the MILP solver runs with its extras or without."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from ..solvers import work


class Tuner:
    """The extras pay on hard MILPs, and cost several times the solve on easy ones."""

    def __init__(self) -> None:
        self._counts = {True: 0, False: 0}
        self._work = {True: 0.0, False: 0.0}

    @contextmanager
    def trial(self) -> Iterator[bool]:
        """Yields whether to solve lean, and counts the solve's work."""
        total = sum(self._counts.values()) + 1
        lean = min((True, False), key=lambda choice: self._hoped_work(choice, total))
        started = work.meter.done
        yield lean
        self._counts[lean] += 1
        self._work[lean] += work.meter.done - started

    def _hoped_work(self, lean: bool, total: int) -> float:
        """The mean, made optimistic while there are few samples: solves vary widely."""
        count = self._counts[lean]
        if count == 0:
            return 0.0
        return self._work[lean] / count * math.exp(-math.sqrt(math.log(total) / count))
