"""The helper processes of one run, as the process that started them sees them."""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import cloudpickle

from ...parallel import spares
from ...parallel.child import LostError
from ...parallel.pipes import Pipes, RankLostError
from ...problem import Vector
from ...solvers import Solver
from ..session import HeadStart, Session, portion
from .worker import Share

T = TypeVar("T")

_FAREWELL = 1.0  # seconds for a helper to end by itself, and so to give its licence back


class _Helper:
    def __init__(self) -> None:
        self.process = spares.take()

    def tell(self, message: Any) -> None:
        assert self.process.stdin is not None
        with contextlib.suppress(OSError):  # its answer will say so
            self.process.stdin.write(cloudpickle.dumps(message))  # with the script's own classes
            self.process.stdin.flush()

    def answer(self) -> Any:
        assert self.process.stdout is not None
        try:
            return pickle.load(self.process.stdout)
        except (EOFError, pickle.UnpicklingError):
            return LostError(f"ended with status {self.process.wait()}, perhaps for want of memory")


class Helpers:
    """They load in the background. One that gets no solver, or no licence, is left out."""

    def __init__(self, count: int, solver_name: str, solver: Solver):
        self._key = os.urandom(32)
        self._all = [_Helper() for _ in range(count)]
        self._pipes: Pipes | None = None
        self._readers = ThreadPoolExecutor(count)
        spares.dismiss()
        self._folder = tempfile.TemporaryDirectory(prefix="excessprob-")  # of their sockets
        for place, helper in enumerate(self._all):
            address = None if sys.platform == "win32" else f"{self._folder.name}/{place}"
            helper.tell((solver_name, solver.given_options, address, self._key))
        self._greetings: list[Future[Any]] = [self._readers.submit(h.answer) for h in self._all]

    @property
    def have_loaded(self) -> bool:
        return all(greeting.done() for greeting in self._greetings)

    def able(self) -> dict[_Helper, Any]:
        """With their addresses. It waits until they have loaded."""
        pairs = zip(self._all, (greeting.result() for greeting in self._greetings), strict=True)
        return {helper: said for helper, said in pairs if not isinstance(said, Exception)}

    def share(self, whole: Session, work: Callable[[Session], T]) -> tuple[T, list[Vector]]:
        """Do the work of a session that has all scenarios. Also returns the plan's solutions.

        If a helper is lost, that session has what was found as its head start.
        """

        def save(found: HeadStart) -> None:
            whole.head_start = found

        able, shares = self.able(), []
        for rank in range(len(able) + 1):
            part = portion(len(whole.scenarios), rank, len(able) + 1)
            own = (whole.scenarios[part], whole.terms, whole.head_start.part(part))
            shares.append(Share(rank, list(able.values()), *own, work))
        for helper, share in zip(able, shares[1:], strict=True):
            helper.tell(share)
        try:
            self._pipes = shares[0].join(self._key)
            self._pipes.Ibarrier().Wait()
            self._folder.cleanup()  # now, in case this process is killed
            outcome = shares[0].do(self._pipes, whole.solver, save)
        except (RankLostError, EOFError, ConnectionError, FileNotFoundError):
            self._dismiss()
            said = [helper.answer() for helper in able]
            causes = [e for e in said if isinstance(e, Exception) and type(e) is not RankLostError]
            # Those that were only dismissed end with status 0.
            causes.sort(key=lambda cause: "with status 0," in str(cause))
            raise next(iter(causes), LostError("ended early")) from None
        answers = [helper.answer() for helper in able]
        for text in dict.fromkeys(t for texts in answers if isinstance(texts, list) for t in texts):
            warnings.warn(text, stacklevel=2)
        return outcome

    def _dismiss(self) -> None:
        """A helper ends when its input does."""
        for helper in self._all:
            assert helper.process.stdin is not None
            with contextlib.suppress(OSError):
                helper.process.stdin.close()

    def close(self) -> None:
        for helper, greeting in zip(self._all, self._greetings, strict=True):
            if not greeting.done():
                helper.process.kill()
            elif self._pipes is None:
                helper.tell(None)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    helper.process.wait(_FAREWELL)
        self._dismiss()
        for helper in self._all:
            helper.process.kill()
            helper.process.wait()
        self._readers.shutdown()
        for helper in self._all:
            assert helper.process.stdout is not None
            helper.process.stdout.close()
        if self._pipes is not None:
            self._pipes.close()
        self._folder.cleanup()
