"""mpi-sppy's solution files: NAME.csv, NAME.npy and NAME_soldir."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .modeling import PyomoScenario
from .result import Result
from .session import Session
from .storage import require_writable


def require_writable_solution(name: str) -> None:
    for ending in (".csv", ".npy"):
        require_writable(name + ending, make_folders=True)
    if Path(f"{name}_soldir").is_file():
        raise InputError(f"{name}_soldir is a file, where a folder is to go. Use another name.")


def write_solution(name: str, session: Session, result: Result, module: Any) -> None:
    """Each rank writes its own scenarios. A module's own writers are used as mpi-sppy would."""
    if session.plan is None:
        return
    session.load(session.plan)
    folder = Path(f"{name}_soldir")
    folder.mkdir(parents=True, exist_ok=True)
    for index, (built, solution) in enumerate(
        zip(session.built, session.plan.solutions, strict=True)
    ):
        is_first = index == 0 and session.comm.rank == 0
        if isinstance(built, PyomoScenario):
            _write_model(name, folder, built, module, is_first)
            continue
        file = folder / f"{built.name.replace('/', '_')}.csv"
        _write_values(file, zip(built.column_names, solution.tolist(), strict=True))
        if is_first:
            _write_values(Path(f"{name}.csv"), result.first_stage.items())
            np.save(f"{name}.npy", np.array(list(result.first_stage.values())))


def _write_model(
    name: str, folder: Path, built: PyomoScenario, module: Any, is_first: bool
) -> None:
    from mpisppy.utils import sputils

    write_tree = getattr(module, "tree_solution_writer", sputils.scenario_tree_solution_writer)
    write_tree(str(folder), built.scenario.name, built.model, False)
    if is_first:
        sputils.first_stage_nonant_writer(f"{name}.csv", built.model, False)
        default = sputils.first_stage_nonant_npy_serializer
        getattr(module, "first_stage_solution_writer", default)(f"{name}.npy", built.model, False)


def _write_values(path: Path, values: Iterable[tuple[str, float]]) -> None:
    path.write_text("".join(f"{name},{value}\n" for name, value in values), encoding="utf-8")
