"""Helper processes that load on the idle cores, before it is known whether a run needs them."""

import atexit
import os
import subprocess
import threading

from . import child

_HELPER = "pyomo_excessprob.runner.helpers.worker"
_spares: list[tuple["subprocess.Popen[bytes]", object]] = []  # each with what it inherited
_lock = threading.Lock()  # held while they are being started


def _surroundings() -> object:
    return os.stat(".").st_ino, dict(os.environ)


def prepare() -> None:
    """It returns at once: to see which cores are idle takes a moment."""
    import threadpoolctl  # noqa: F401  # it sets a variable, which they have to inherit

    from .cores import Load

    def start() -> None:
        try:
            for _ in range(Load().idle_cores() - 1):
                inherited = _surroundings()
                _spares.append((child.start(_HELPER), inherited))
        except OSError:
            pass  # `take` meets the same error, if a helper is needed at all
        finally:
            _lock.release()

    _lock.acquire()
    atexit.register(dismiss)
    threading.Thread(target=start, daemon=True).start()


def take() -> "subprocess.Popen[bytes]":
    """A new one, if the user's module has since changed the folder, or set a licence's variable."""
    with _lock:
        if _spares and _spares[-1][1] == _surroundings():
            return _spares.pop()[0]
    return child.start(_HELPER)


def dismiss() -> None:
    """Those that were not taken."""
    with _lock:
        while _spares:
            with _spares.pop()[0] as process:
                process.kill()
