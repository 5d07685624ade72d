"""A Python process of our own, which talks in pickles over its standard input and output."""

import importlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from . import garbage_collection

# The package's own `__init__` imports Pyomo, which takes longer than many solves. And unlike
# multiprocessing's, this start needs no guard in the user's script. A fork would be quicker,
# but some releases of OpenBLAS hang after one, even in the parent.
_PROGRAM = """
import importlib, signal, sys, types
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.modules["pyomo_excessprob"] = package = types.ModuleType("pyomo_excessprob")
package.__path__, sys.path[:] = sys.argv[2:3], sys.argv[3:]
importlib.import_module("pyomo_excessprob.parallel.child").run(sys.argv[1])
"""


class LostError(RuntimeError):
    """A process has ended before its work did. The text says how."""


class Child:
    """Runs a module's `main`, which calls `connect`."""

    def __init__(self, module: str):
        folder = str(Path(__file__).parents[1])
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, module, folder, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        self.has_spoken = False
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._reader: threading.Thread | None = None

    def send(self, message: Any) -> None:
        import cloudpickle  # it also takes classes that the user's script defines

        assert self._process.stdin is not None
        if self._reader is None:
            self._reader = threading.Thread(target=self._read, daemon=True)
            self._reader.start()
        with suppress(OSError):  # its answer will say so
            self._process.stdin.write(cloudpickle.dumps(message))
            self._process.stdin.flush()

    def receive(self, seconds: float | None = None) -> Any:
        """Its next message: None if the time runs out, and a `LostError` once it has ended."""
        with suppress(queue.Empty):
            return self._inbox.get(timeout=seconds)
        return None

    def _read(self) -> None:
        assert self._process.stdout is not None
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                message, self.has_spoken = pickle.load(self._process.stdout), True
                self._inbox.put(message)
        status = self._process.wait()
        self._inbox.put(LostError(f"ended with status {status}, perhaps for want of memory"))

    def dismiss(self) -> None:
        """It ends when its input does."""
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.close()

    def close(self) -> None:
        assert self._process.stdout is not None
        self.dismiss()
        self._process.kill()
        self._process.wait()
        if self._reader is not None:
            self._reader.join()
        self._process.stdout.close()


def run(module: str) -> None:
    """In the child."""
    with garbage_collection.starting_our_process():
        main = importlib.import_module(module).main
    main()


def connect() -> tuple["queue.SimpleQueue[Any]", Callable[[Any], None]]:
    """In the child: what its parent sends, and how to answer. It ends when the parent does."""
    # Whatever a solver prints must not get between the pickles.
    output = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    # On Windows, a library that is loading touches standard input, and waits for whoever reads it.
    source = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), sys.stdin.fileno())
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(source))
        except EOFError:
            pass
        except Exception as error:
            send(LostError(f"could not read its work ({error!r})"))
        finally:
            os._exit(0)

    def send(message: Any) -> None:
        output.write(pickle.dumps(message))
        output.flush()

    threading.Thread(target=listen, daemon=True).start()
    return inbox, send
