"""Starting the extensive form's process, holding it still, and ending it."""

import contextlib
import pickle
import queue
import signal
import sys
import threading
import time
from typing import Any

from ...parallel import child
from .worker import Report

IS_SUPPORTED = hasattr(signal, "SIGSTOP") and bool(sys.executable)


class Worker:
    """A process rather than a thread: a solver can then be paused or ended at any moment."""

    def __init__(self) -> None:
        # In a group of its own, a terminal's signals leave it to us.
        self._process = child.start("pyomo_excessprob.search.race.worker", process_group=0)
        self._watchdog = child.watchdog(self._process.pid)
        self.reports: queue.SimpleQueue[Report] = queue.SimpleQueue()
        self._outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._spent = 0.0
        self._since: float | None = time.monotonic()
        # The pipes block while it is paused.
        self._threads = [threading.Thread(target=f, daemon=True) for f in (self._read, self._write)]
        for thread in self._threads:
            thread.start()

    @property
    def is_running(self) -> bool:
        return self._since is not None

    @property
    def has_ended(self) -> bool:
        return not self._threads[0].is_alive()

    @property
    def seconds(self) -> float:
        """For which it was let run."""
        return self._spent + (0.0 if self._since is None else time.monotonic() - self._since)

    def send(self, message: Any) -> None:
        self._outbox.put(pickle.dumps(message))  # now, as the search may go on to change it

    def let_run(self, wanted: bool) -> None:
        if wanted != self.is_running:
            self._process.send_signal(signal.SIGCONT if wanted else signal.SIGSTOP)
            self._spent, self._since = self.seconds, time.monotonic() if wanted else None

    def end(self) -> None:
        with self._watchdog:
            self._watchdog.kill()
        self._process.kill()
        self._process.wait()
        self._outbox.put(None)
        for thread in self._threads:
            thread.join()

    def _read(self) -> None:
        """A worker that dies, for want of memory say, has simply nothing more to report."""
        assert self._process.stdout is not None
        with self._process.stdout as pipe, contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                if isinstance(report := pickle.load(pipe), Report):
                    self.reports.put(report)
        self.reports.put(Report(is_last=True))

    def _write(self) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(BrokenPipeError), self._process.stdin as pipe:
            while (message := self._outbox.get()) is not None:
                pipe.write(message)
                pipe.flush()
