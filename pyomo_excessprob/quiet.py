"""Using mpi-sppy without its banner, its clock lines and its log files."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any


def _without_file(name: str, out: Any, level: int = logging.DEBUG, *_: Any, **__: Any) -> None:
    logger = logging.getLogger(name)
    logger.setLevel(level)
    logger.propagate = False
    logger.addHandler(logging.NullHandler())


@contextmanager
def no_log_files() -> Iterator[None]:
    """Several of its modules create, or truncate, a file in the working folder when imported."""
    with redirect_stdout(io.StringIO()):
        import mpisppy
    import mpisppy.log

    original, mpisppy.log.setup_logger = mpisppy.log.setup_logger, _without_file
    try:
        yield
    finally:
        mpisppy.log.setup_logger = original


@contextmanager
def no_clock_lines() -> Iterator[None]:
    from mpisppy import tt_timer

    original, tt_timer.ostream = tt_timer.ostream, io.StringIO()
    try:
        yield
    finally:
        tt_timer.ostream = original
