"""As much of an mpi4py communicator as `Communicator` uses, over a pipe to each other rank."""

import pickle
import queue
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from ..risk import Vector

# Bytes that a pipe takes, several times over, before anyone reads.
_FITS = 32768 if sys.platform == "linux" else 4096


class RankLostError(RuntimeError):
    """Another rank has ended."""


@contextmanager
def _while_it_lives() -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError) as error:
        raise RankLostError("A helper process has ended early.") from error


class _Link:
    """Messages carry the number of their collective operation, since several can be under way."""

    def __init__(self, pipe: Connection):
        self._pipe = pipe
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
        with _while_it_lives():
            self._pipe.send_bytes(message)

    def _write(self) -> None:
        while (message := self._outbox.get()) is not None:
            with suppress(OSError):  # the next read finds it out
                self._pipe.send_bytes(message)
            self._outbox.task_done()

    def has(self, number: int, wait: bool) -> bool:
        with _while_it_lives():
            while number not in self._inbox and (wait or self._pipe.poll()):
                message = self._pipe.recv_bytes()
                self._inbox[int.from_bytes(message[:8])] = message[8:]
        return number in self._inbox

    def take(self, number: int) -> Any:
        return pickle.loads(self._inbox.pop(number))

    def close(self) -> None:
        self._outbox.put(None)
        self._writer.join()
        self._pipe.close()


class _Request:
    def __init__(self, number: int, links: list[_Link], finish: Callable[[list[Any]], Any]):
        self._number, self._links, self._finish = number, links, finish
        self._is_done, self.result = False, None

    def Test(self, wait: bool = False) -> bool:
        if not self._is_done and all(link.has(self._number, wait) for link in self._links):
            self.result = self._finish([link.take(self._number) for link in self._links])
            self._is_done = True
        return self._is_done

    def Wait(self) -> Any:
        self.Test(wait=True)
        return self.result


class Pipes:
    def __init__(self, rank: int, pipes: dict[int, Connection]):
        self._rank, self._count = rank, 0
        self._links = {other: _Link(pipe) for other, pipe in sorted(pipes.items())}

    def Get_rank(self) -> int:
        return self._rank

    def Get_size(self) -> int:
        return len(self._links) + 1

    def _start(
        self, value: Any, to: Iterable[int], of: Iterable[int], finish: Callable[[list[Any]], Any]
    ) -> _Request:
        self._count += 1
        if receivers := list(to):
            data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
            for other in receivers:
                self._links[other].send(self._count, data)
        return _Request(self._count, [self._links[other] for other in of], finish)

    def _with_own(self, value: Any, others: list[Any]) -> list[Any]:
        return [*others[: self._rank], value, *others[self._rank :]]

    def Iallreduce(self, mine: Vector, total: Vector) -> _Request:
        """Every rank adds in the same order, and so gets the very same sum."""

        def add(others: list[bytes]) -> None:
            total[...] = 0.0
            for part in self._with_own(own, others):
                total[...] += np.frombuffer(part).reshape(total.shape)

        own = mine.tobytes()
        return self._start(own, self._links, self._links, add)

    def Allreduce(self, mine: Vector, total: Vector) -> None:
        self.Iallreduce(mine, total).Wait()

    def Ibarrier(self) -> _Request:
        return self._start(None, self._links, self._links, list)

    def Ibcast(self, token: Vector, root: int) -> _Request:
        """Only its arrival counts."""
        return self._from(root, None)

    def Iprobe(self) -> None:
        """Pipes need no attention."""

    def _from(self, root: int, value: Any) -> _Request:
        if root == self._rank:
            return self._start(value, self._links, (), lambda _: value)
        return self._start(None, (), [root], lambda values: values[0])

    def bcast(self, value: Any, root: int) -> Any:
        return self._from(root, value).Wait()

    def allgather(self, value: Any) -> list[Any]:
        return self._with_own(value, self._start(value, self._links, self._links, list).Wait())

    def gather(self, value: Any, root: int) -> list[Any] | None:
        if root != self._rank:
            self._start(value, [root], (), list)
            return None
        return self._with_own(value, self._start(None, (), self._links, list).Wait())

    def close(self) -> None:
        for link in self._links.values():
            link.close()
