"""The files of a run's result. What goes wrong with one costs neither the others nor the result."""

import os
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError, some_of
from ..files import is_stream, require_writable
from ..parallel.mpi import is_first_rank, mpi_world
from ..parallel.signals import on_termination
from ..result import Result, Status
from .job import Job, LocalScenarios
from .solution_files import Files, SolutionFiles

PathLike = str | os.PathLike[str]


class Outputs:
    """Making one finds the paths that cannot be written."""

    def __init__(self, job: Job, json: PathLike | None, files: Files):
        self._job, self._json, self._lock = job, json, threading.Lock()
        self._is_json_due = bool(json) and is_first_rank()
        self._standby = Result.empty(Status.INTERRUPTED, 0.0)
        self.failures: dict[str, str] = {}  # by file
        if json:
            require_writable(json)
        self._files = SolutionFiles(files, job.source.names, job.options.EF)
        own = self._files.single_paths
        paths = [Path(each).resolve() for each in (json, job.options.checkpoint, *own) if each]
        if twice := [path for path in paths if paths.count(path) > 1]:
            raise InputError(f"One file would overwrite another at {twice[0]}. Name two files.")
        # Open MPI's launcher kills its ranks half a second after it has passed a signal on.
        self._stands_by = bool(json and not is_stream(Path(json))) and mpi_world() is not None

    @property
    def job(self) -> Job:
        """The same job, with its result written."""
        return replace(
            self._job, on_result=self.write, keep=self._keep if self._stands_by else None
        )

    def standing_by(self) -> AbstractContextManager[None]:
        """In this block, a signal has the latest result written at once, in case a kill follows."""
        is_wanted = self._stands_by and self._is_json_due
        return on_termination(self._write_standby) if is_wanted else nullcontext()

    def _keep(self, result: Result) -> None:
        self._standby = result

    def _write_standby(self) -> None:
        with self._lock, suppress(OSError):
            if self._json and self._is_json_due:
                seconds = time.monotonic() - self._job.started
                self._standby._with(seconds=seconds).write_json(self._json)

    def write(self, local: LocalScenarios | None, result: Result) -> None:
        """Without the scenarios, only the JSON, unless that is done."""
        before = len(self.failures)
        with self._lock:
            if self._is_json_due and (json := self._json):
                self._is_json_due = False
                self._attempt(os.fspath(json), lambda: result.write_json(json))
        for file, write in self._files.writers(local, result) if local else ():
            self._attempt(file, write)
        if new := list(self.failures)[before:]:
            warnings.warn(
                f"{some_of(new, 3)} could not be written ({self.failures[new[0]]}). "
                "The other files are complete.",
                stacklevel=2,
            )

    def _attempt(self, file: str, write: Callable[[], Any]) -> None:
        try:
            write()
        except Exception as error:  # a module's own writer may raise anything
            self.failures[file] = getattr(error, "strerror", None) or repr(error)
