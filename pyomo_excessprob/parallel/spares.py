"""Helper processes that load on the idle cores, before it is known whether a run needs them."""

import atexit
import os
import threading

from .child import Child

_HELPER = "pyomo_excessprob.runner.helpers.worker"
_spares: list[tuple[Child, object]] = []  # each with what it inherited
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
                _spares.append((Child(_HELPER), inherited))
        except OSError:
            pass  # `take` meets the same error, if a helper is needed at all
        finally:
            _lock.release()

    _lock.acquire()
    atexit.register(dismiss)
    threading.Thread(target=start, daemon=True).start()


def take() -> Child:
    """A new one, if the user's module has since changed the folder, or set a licence's variable."""
    with _lock:
        if _spares and _spares[-1][1] == _surroundings():
            return _spares.pop()[0]
    return Child(_HELPER)


def dismiss() -> None:
    """Those that were not taken."""
    with _lock:
        while _spares:
            _spares.pop()[0].close()
