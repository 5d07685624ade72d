"""As much of an mpi4py communicator as `Communicator` uses, over a pipe to each other rank."""

import pickle
import queue
import select
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial, reduce
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle
import numpy as np

from ..risk import Vector

# Bytes that a pipe takes, several times over, before anyone reads.
_FITS = 32768 if sys.platform == "linux" else 4096
_SPIN = 1e-3  # seconds; most messages come sooner than a sleeping process would wake
_LOST = "A helper process has ended early."


class RankLostError(RuntimeError):
    """Another rank has ended."""


def _poller(pipe: Connection) -> Callable[[], object]:
    """Says whether there is something to read. The pipe's own `poll` sets up a selector anew."""
    if not hasattr(select, "poll"):
        return pipe.poll
    poller = select.poll()
    poller.register(pipe, select.POLLIN)
    return partial(poller.poll, 0)


class _Link:
    """Messages carry the number of their collective operation, since several can be under way."""

    def __init__(self, pipe: Connection):
        self._pipe, self._is_readable = pipe, _poller(pipe)
        self._inbox: dict[int, bytes] = {}
        self._outbox: queue.Queue[bytes | None] = queue.Queue()
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()

    def send(self, number: int, data: bytes) -> None:
        """A long one goes by a thread: two ranks that wrote to each other would wait for ever."""
        message = number.to_bytes(8) + data
        if len(message) > _FITS or self._outbox.unfinished_tasks:
            self._outbox.put(message)
            return
        try:
            self._pipe.send_bytes(message)
        except OSError as error:
            raise RankLostError(_LOST) from error

    def _write(self) -> None:
        while (message := self._outbox.get()) is not None:
            with suppress(OSError):  # the next read finds it out
                self._pipe.send_bytes(message)
            self._outbox.task_done()

    def has(self, number: int) -> bool:
        while number not in self._inbox and self._is_readable():
            self._read()
        return number in self._inbox

    def take(self, number: int) -> bytes:
        """It waits for the message."""
        until = time.monotonic() + _SPIN
        while number not in self._inbox:
            if self._is_readable() or time.monotonic() > until:
                self._read()
        return self._inbox.pop(number)

    def _read(self) -> None:
        try:
            message = self._pipe.recv_bytes()
        except (EOFError, OSError) as error:
            raise RankLostError(_LOST) from error
        self._inbox[int.from_bytes(message[:8])] = message[8:]

    def close(self) -> None:
        self._outbox.put(None)
        self._writer.join()
        self._pipe.close()


class _Request:
    def __init__(self, number: int, links: list[_Link], finish: Callable[[list[bytes]], Any]):
        self._number, self._links, self._finish = number, links, finish
        self._is_done, self._result = False, None

    def Test(self) -> bool:
        if not self._is_done and all(link.has(self._number) for link in self._links):
            self.Wait()
        return self._is_done

    def Wait(self) -> Any:
        if not self._is_done:
            self._result = self._finish([link.take(self._number) for link in self._links])
            self._is_done = True
        return self._result


class Pipes:
    def __init__(self, rank: int, pipes: dict[int, Connection]):
        self._rank, self._count = rank, 0
        self._links = {other: _Link(pipe) for other, pipe in sorted(pipes.items())}
        self._all = list(self._links.values())

    def Get_rank(self) -> int:
        return self._rank

    def Get_size(self) -> int:
        return len(self._links) + 1

    def _send(self, data: bytes, to: list[_Link]) -> int:
        """Begins an operation, and returns its number."""
        self._count += 1
        for link in to:
            link.send(self._count, data)
        return self._count

    def _start(
        self, value: Any, to: list[_Link], of: list[_Link], finish: Callable[[list[Any]], Any]
    ) -> _Request:
        number = self._send(cloudpickle.dumps(value) if to else b"", to)
        return _Request(number, of, lambda parts: finish([pickle.loads(part) for part in parts]))

    def _with_own(self, value: Any, others: list[Any]) -> list[Any]:
        return [*others[: self._rank], value, *others[self._rank :]]

    def Iallreduce(self, mine: Vector, total: Vector) -> _Request:
        own = mine.tobytes()
        return _Request(self._send(own, self._all), self._all, partial(self._add, total, own))

    def _add(self, total: Vector, own: bytes, others: list[bytes]) -> None:
        """Every rank adds in the same order, and so gets the very same sum."""
        parts = [np.frombuffer(part) for part in self._with_own(own, others)]
        total[...] = reduce(np.add, parts).reshape(total.shape)

    def Allreduce(self, mine: Vector, total: Vector) -> None:
        self.Iallreduce(mine, total).Wait()

    def Ibarrier(self) -> _Request:
        return self._start(None, self._all, self._all, list)

    def Iprobe(self) -> None:
        """Pipes need no attention."""

    def _from(self, root: int, value: Any) -> _Request:
        if root == self._rank:
            return self._start(value, self._all, [], lambda _: value)
        return self._start(None, [], [self._links[root]], lambda values: values[0])

    def bcast(self, value: Any, root: int) -> Any:
        return self._from(root, value).Wait()

    def allgather(self, value: Any) -> list[Any]:
        return self._with_own(value, self._start(value, self._all, self._all, list).Wait())

    def gather(self, value: Any, root: int) -> list[Any] | None:
        if root != self._rank:
            self._start(value, [self._links[root]], [], list)
            return None
        return self._with_own(value, self._start(None, [], self._all, list).Wait())

    def close(self) -> None:
        for link in self._all:
            link.close()
