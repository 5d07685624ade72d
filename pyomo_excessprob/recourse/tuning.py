"""Choosing, by measuring, whether the MILP solver runs with its extras or without."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Tuner:
    """The extras pay on hard MILPs, and cost several times the solve on easy ones."""

    def __init__(self) -> None:
        self._counts = {True: 0, False: 0}
        self._seconds = {True: 0.0, False: 0.0}

    @contextmanager
    def trial(self) -> Iterator[bool]:
        """Yields whether to solve lean, and times the solve."""
        total = sum(self._counts.values()) + 1
        lean = min((True, False), key=lambda choice: self._hoped_seconds(choice, total))
        started = time.perf_counter()
        yield lean
        self._counts[lean] += 1
        self._seconds[lean] += time.perf_counter() - started

    def _hoped_seconds(self, lean: bool, total: int) -> float:
        """The mean, made optimistic while there are few samples: solve times vary widely."""
        count = self._counts[lean]
        if count == 0:
            return 0.0
        return self._seconds[lean] / count * math.exp(-math.sqrt(math.log(total) / count))
