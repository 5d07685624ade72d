"""Sharing the cores between the search's ranks and the extensive form's process."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ...parallel.communicator import Communicator
from ..limits import Limits
from .process import Worker

_SLICE = 0.1  # seconds


class Pacer:
    """The process gets its share of one core, and all the time that its host spends waiting.

    Every rank has a pacer. Only a host's has a worker.
    """

    def __init__(self, comm: Communicator, limits: Limits):
        self._comm, self._limits = comm, limits
        self.worker: Worker | None = None
        self._share, self._owed, self._looked = 0.0, 0.0, time.monotonic()
        self._cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()
        self._has_moved_over = False
        limits.pause = self._pace

    def set_share(self, share: float, is_alone: bool = True) -> None:
        """On a full machine, the process has a whole core only if the ranks keep off one."""
        self._share = share
        moves_over = is_alone and share == 1 and 1 < len(self._cores) <= self._comm.size
        self._comm.lend_core = self._lend_core if share else None
        self._comm.spin = 1e-4 if share == 1 else 2e-3
        if moves_over != self._has_moved_over:
            os.sched_setaffinity(0, self._cores - {max(self._cores)} if moves_over else self._cores)
            self._has_moved_over = moves_over

    def end(self) -> None:
        self.set_share(0.0)
        self._limits.pause = lambda: None

    def _pace(self) -> None:
        worker, now = self.worker, time.monotonic()
        if worker is None:
            return
        self._owed += self._share * (now - self._looked)
        self._looked = now
        behind = self._owed - worker.seconds
        if behind < -_SLICE:  # time that was spare is no loan
            self._owed = worker.seconds - _SLICE
        if self._comm.size > 1:
            is_owed = behind > (-0.5 * _SLICE if worker.is_running else 0.0)
            worker.let_run(self._share == 1 or (is_owed and self._share > 0))
            return
        # With one rank, the search and the solver take turns.
        if behind > _SLICE:
            worker.let_run(True)
            until = now + behind / (1 - self._share)
            while time.monotonic() < until and not (worker.has_ended or self._limits.is_ending()):
                time.sleep(0.01)
        worker.let_run(False)

    @contextmanager
    def _lend_core(self) -> Iterator[None]:
        worker = self.worker
        is_paused = worker is not None and not worker.is_running
        if worker is not None:
            worker.let_run(True)
        yield
        if worker is not None and is_paused:
            worker.let_run(False)
