"""Using mpi-sppy and Pyomo without their banners, clock lines, warnings and log files."""

import importlib
import io
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any


def _without_file(name: str, out: Any, level: int = logging.DEBUG, *_: Any, **__: Any) -> None:
    logger = logging.getLogger(name)
    logger.setLevel(level)
    logger.propagate = False
    logger.addHandler(logging.NullHandler())


def _hide_a_bare_mpi4py() -> None:
    """mpi-sppy runs without mpi4py, but not with one that finds no MPI library."""
    try:
        importlib.import_module("mpi4py.MPI")
    except (ImportError, RuntimeError):
        sys.modules["mpi4py.MPI"] = None  # type: ignore[assignment]


@contextmanager
def no_log_files() -> Iterator[None]:
    """Several of its modules create, or truncate, a file in the working folder when imported."""
    if "mpisppy" not in sys.modules:
        _hide_a_bare_mpi4py()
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


@contextmanager
def no_log_of(package: str) -> Iterator[None]:
    logger = logging.getLogger(package)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
