"""mpi-sppy's solution files, and what a module's own writers make of a plan."""

import io
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..errors import InputError
from ..files import require_writable, write_atomically
from ..result import Result
from .job import LocalScenarios

_LONGEST_STEM = 200  # bytes
# Where a spreadsheet would start a cell with a formula. In x[1,-2] or x[a,+], it starts none.
_FORMULA = re.compile(
    r"""^(?=[\s"]*[=@+-])|(?<=[,;\t\r\n])(?=[\s"]*([=@]|[+-](?![\d.]*(e[+-]?\d+)?[],])))"""
)

_Writes = Iterator[tuple[str, Callable[[], Any]]]  # each file, and what writes it


@dataclass(frozen=True)
class Files:
    base: str | os.PathLike[str] | None = None  # NAME.csv, NAME.npy and NAME_soldir
    xhat: str | None = None
    module: Any = None  # its own writers are used as mpi-sppy would
    cfg: Any = None


class SolutionFiles:
    """Making one finds what is in their way, before the search starts."""

    def __init__(self, files: Files, scenario_names: Sequence[str], is_ef: bool):
        self._files, self._is_ef, self._names = files, is_ef, scenario_names
        base = self._base = os.fspath(files.base or "")
        self.single_paths = [base + ending for ending in (".csv", ".npy") if base]
        self.single_paths += [files.xhat] if files.xhat else []
        for path in self.single_paths:
            require_writable(path, make_folders=True)
        folder = Path(f"{base}_soldir")
        if base and folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, where a folder is to go. Use another name.")
        for index, stem in enumerate(self._stems.values() if base else ()):
            if (file := folder / f"{stem}.csv").exists() or index == 0:
                require_writable(file, make_folders=True)

    @cached_property
    def _stems(self) -> dict[str, str]:
        return _stems(self._names)

    def _hook(self, name: str, for_the_ef: str = "") -> Any:
        module = self._files.module
        return (self._is_ef and getattr(module, for_the_ef, None)) or getattr(module, name, None)

    def writers(self, local: LocalScenarios, result: Result) -> _Writes:
        """Of this rank's files."""
        files, base, own = self._files, self._base, self._hook("custom_writer")
        if not local.session.solutions or not (base or files.xhat or own):
            return
        plan = SolvedPlan(local, result, self._stems)
        if base:
            root, tree = "ef_root_nonants_solution_writer", "ef_tree_solution_writer"
            yield from plan.tree_files(f"{base}_soldir", self._hook("tree_solution_writer", tree))
            yield (
                f"{base}.csv",
                partial(plan.write_first_stage_solution, f"{base}.csv", self._hook("", root)),
            )
            yield (
                f"{base}.npy",
                partial(plan.write_array, f"{base}.npy", self._hook("first_stage_solution_writer")),
            )
        if files.xhat:
            yield files.xhat, partial(plan.write_tree_nonants, files.xhat)
        if own:
            yield "The output of the module's custom_writer", partial(own, plan, files.cfg)


class SolvedPlan:
    """What a module's ``custom_writer`` gets in place of mpi-sppy's wheel or extensive form."""

    def __init__(self, local: LocalScenarios, result: Result, stems: dict[str, str]):
        self.result, self._stems, self._local = result, stems, local
        local.load()
        self._root = local.session.problem.scenarios[0].path[0]
        self.global_rank = self.cylinder_rank = local.session.comm.rank
        self.strata_rank = 0
        self.BestInnerBound, self.BestOuterBound = result.objective, result.bound
        self.local_scenarios = {each.scenario.name: each.model for each in local.share.models}
        self.spcomm = SimpleNamespace(opt=self, result=result)

    def on_hub(self) -> bool:
        return True

    def get_objective_value(self) -> float | None:
        return self.result.objective

    def get_root_solution(self) -> dict[str, float]:
        root = self._root
        names = root.variables if root.listed is None else root.listed
        return {name: self.result.first_stage[name] for name in names}

    def scenarios(self) -> Iterable[tuple[str, Any]]:
        return self.local_scenarios.items()

    def write_first_stage_solution(
        self, solution_file_name: str, first_stage_solution_writer: Any = None
    ) -> None:
        if self.global_rank > 0:
            return
        if first_stage_solution_writer and self.local_scenarios:
            model = next(iter(self.local_scenarios.values()))
            first_stage_solution_writer(solution_file_name, model, False)
        else:
            _write_values(Path(solution_file_name), self.get_root_solution().items())

    def write_array(self, path: str, writer: Any) -> None:
        if writer and self.local_scenarios:
            self.write_first_stage_solution(path, writer)
        elif self.global_rank == 0:
            content = io.BytesIO()
            np.save(content, np.array(list(self.get_root_solution().values()), dtype=float))
            write_atomically(path, content.getvalue())

    def write_tree_nonants(self, solution_file_name: str) -> None:
        if self.global_rank == 0:
            nodes = {"ROOT": self.result.first_stage, **self.result.later_stages}
            rows = (
                (f"{node}, {as_text(name)}", value)
                for node, values in nodes.items()
                for name, value in values.items()
            )
            _write_values(Path(solution_file_name), rows)

    def write_tree_solution(
        self, solution_directory_name: str, scenario_tree_solution_writer: Any = None
    ) -> None:
        for _, write in self.tree_files(solution_directory_name, scenario_tree_solution_writer):
            write()

    def tree_files(self, folder: str, writer: Any) -> _Writes:
        yield folder, partial(Path(folder).mkdir, parents=True, exist_ok=True)
        scenarios, solutions = self._local.share.scenarios, self._local.session.solutions
        for scenario, solution in zip(scenarios, solutions, strict=True):
            stem = self._stems[scenario.name]
            if (model := self.local_scenarios.get(scenario.name)) is not None:
                write = partial(writer or _write_model, folder, stem, model, False)
            else:
                values = zip(scenario.column_names, solution.tolist(), strict=True)
                write = partial(_write_values, Path(folder, f"{stem}.csv"), values, sync=False)
            yield str(Path(folder, f"{stem}.csv")), write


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


def as_text(name: str) -> str:
    """With an apostrophe before what would be a formula. mpi-sppy's reader allows no quoting."""
    return _FORMULA.sub("'", name)


def _write_model(folder: str, stem: str, model: Any, _bundling: bool) -> None:
    """The lines that mpi-sppy's own writer gives."""
    parts = model.component_data_objects((pyo.Var, pyo.Expression), active=True, sort=True)
    values = ((part.name, pyo.value(part)) for part in parts)
    _write_values(Path(folder, f"{stem}.csv"), values, sync=False)


def _write_values(path: Path, values: Iterable[tuple[str, float]], sync: bool = True) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, "".join(f"{as_text(name)},{value}\n" for name, value in values), sync)
