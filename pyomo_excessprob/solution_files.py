"""mpi-sppy's solution files: NAME.csv, NAME.npy and NAME_soldir."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .modeling import PyomoScenario
from .result import Result
from .session import Session
from .storage import require_writable

_LONGEST_STEM = 200  # bytes


class SolutionFiles:
    """Making one finds what is in their way, before the search starts."""

    def __init__(self, name: str, scenario_names: Sequence[str], module: Any):
        """A module's own writers are used as mpi-sppy would."""
        self._name, self._module, self._folder = name, module, Path(f"{name}_soldir")
        self._stems = _stems(scenario_names)
        for ending in (".csv", ".npy"):
            require_writable(name + ending, make_folders=True)
        if self._folder.exists() and not self._folder.is_dir():
            raise InputError(
                f"{self._folder} is a file, where a folder is to go. Use another name."
            )
        for index, stem in enumerate(self._stems.values()):
            if (file := self._folder / f"{stem}.csv").exists() or index == 0:
                require_writable(file, make_folders=True)

    def writers(self, session: Session, result: Result) -> Iterator[tuple[str, Callable[[], Any]]]:
        """Each of this rank's files, and what writes it."""
        if session.plan is None:
            return
        session.load(session.plan)
        yield str(self._folder), partial(self._folder.mkdir, parents=True, exist_ok=True)
        if session.comm.rank == 0:
            yield from self._of_the_plan(session, result)
        solutions = session.problem.units.to_users(session.plan.solutions)
        for built, solution in zip(session.built, solutions, strict=True):
            if isinstance(built, PyomoScenario):
                from mpisppy.utils.sputils import scenario_tree_solution_writer as usual

                stem = self._stems[built.scenario.name]
                own = getattr(self._module, "tree_solution_writer", usual)
                write = partial(own, str(self._folder), stem, built.model, False)
            else:
                stem = self._stems[built.name]
                values = zip(built.column_names, solution.tolist(), strict=True)
                write = partial(_write_values, self._folder / f"{stem}.csv", values)
            yield str(self._folder / f"{stem}.csv"), write

    def _of_the_plan(
        self, session: Session, result: Result
    ) -> Iterator[tuple[str, Callable[[], Any]]]:
        built, root = session.built[0], session.problem.scenarios[0].path[0]
        names = root.variables if root.listed is None else root.listed
        values = [result.first_stage[name] for name in names]
        csv, npy = f"{self._name}.csv", f"{self._name}.npy"
        yield csv, partial(_write_values, Path(csv), zip(names, values, strict=True))
        own = getattr(self._module, "first_stage_solution_writer", None)
        if own is not None and isinstance(built, PyomoScenario):
            yield npy, partial(own, npy, built.model, False)
        else:
            yield npy, partial(np.save, npy, np.array(values, dtype=float))


def _stems(names: Sequence[str]) -> dict[str, str]:
    """A file name for each scenario. One that can serve as it is does."""
    stems: dict[str, str] = {}
    taken = {str(name) for name in names}
    for name in names:
        stem = re.sub(r"[/\\\0]", "_", str(name))
        stem = stem.encode(errors="replace")[:_LONGEST_STEM].decode(errors="ignore")
        while stem != str(name) and stem in taken:
            stem += f"~{len(stems)}"
        stems[name] = stem
        taken.add(stem)
    return stems


def _write_values(path: Path, values: Iterable[tuple[str, float]]) -> None:
    path.write_text("".join(f"{name},{value}\n" for name, value in values), encoding="utf-8")
