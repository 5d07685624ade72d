"""Sharing the search's time between its tasks."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from ..parallel import Communicator


class Pacing:
    """Clocks differ between ranks and decisions must not, so all ranks ask together."""

    def __init__(self, comm: Communicator):
        self._comm = comm
        self._began = time.monotonic()
        self._spent: defaultdict[str, float] = defaultdict(float)

    def elapsed(self) -> float:
        return self._comm.total(time.monotonic() - self._began) / self._comm.size

    def allows(self, task: str, share: float, price: float = 0.0) -> bool:
        """Whether the task, after `price` more seconds, is still within its share."""
        return (
            not self._comm.total(
                self._spent[task] + price - share * (time.monotonic() - self._began)
            )
            > 0
        )

    @contextmanager
    def timing(self, task: str) -> Iterator[None]:
        started = time.monotonic()
        yield
        self._spent[task] += time.monotonic() - started
