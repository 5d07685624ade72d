"""A saved plan: a result, values by name or in order, or a file of any of these."""

import json
import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, finite, some_of
from ..files import decode, read_bytes
from ..problem import Problem, Vector
from ..problem.tree import plain
from ..result import Result
from ..tolerances import FARTHEST_SPLIT
from .plan_table import read_table
from .records import parse_result

_MOST_BYTES = 1 << 31

PlanLike = Result | Mapping[str, float] | str | os.PathLike[str] | ArrayLike


@dataclass(frozen=True)
class SavedPlan:
    origin: str
    named: Mapping[str, float] | None = None
    ordered: Vector | None = None
    labels: Sequence[str] = ()  # of those in order, which may be one variable's indices
    table: bytes = b""  # the model's names will tell its encoding
    result: Result | None = None
    source: str = "start"  # in the history of a run that starts from it

    def values(self, names: Sequence[str], listed: Sequence[str], is_start: bool = False) -> Vector:
        """In the order of the model's first-stage variables.

        mpi-sppy's files have only the `listed` ones. Any other may be left out, and is then NaN.
        A plan to start from may leave out any, and may have variables that this model has not.
        """
        if self.ordered is not None:
            order = self._by_label(listed if len(self.ordered) == len(listed) else names)
            if len(self.ordered) != len(order):
                raise InputError(
                    f"{self.origin} has {len(self.ordered)} values, and the model has "
                    f"{len(listed)} first-stage variables. Give a plan of this model."
                )
            named: Mapping[str, float] = dict(zip(order, self.ordered.tolist(), strict=True))
        elif self.named is not None:
            spelt = {plain(name): name for name in names} | {name: name for name in names}
            named = {spelt.get(n, spelt.get(plain(n), n)): v for n, v in self.named.items()}
        else:
            named = read_table(self.origin, self.table, set(names))
        if is_start and (known := {name: named[name] for name in names if name in named}):
            if len(known) < len(named):
                others = some_of(sorted(map(str, named.keys() - known.keys())))
                warnings.warn(
                    f"{self.origin} has {others}, which is not first-stage.", stacklevel=2
                )
            named, listed = known, ()
        elif is_start:
            listed = ()
        for odd, problem in (
            ([name for name in listed if name not in named], "has no value for"),
            (
                sorted(map(str, set(named) - set(names))),
                "has values for variables that are not first-stage:",
            ),
        ):
            if odd:
                raise InputError(
                    f"{self.origin} {problem} {some_of(odd)}. Give a plan of this model."
                )
        values = {name: finite(f"In {self.origin}, {name}", value) for name, value in named.items()}
        return np.array([values.get(name, np.nan) for name in names])

    def _by_label(self, names: Sequence[str]) -> Sequence[str]:
        """The names in the order of the values."""
        by_index = {plain(name).partition("[")[2][:-1]: name for name in names}
        if len(by_index) == len(names) and sorted(by_index) == sorted(self.labels):
            return [by_index[label] for label in self.labels]
        if list(self.labels) != sorted(self.labels, key=lambda label: (len(label), label)):
            raise InputError(
                f"The plan's labels ({some_of(self.labels, 3)}) are neither in order nor the "
                "indices of the first-stage variable. Label it with the variables' names."
            )
        return names

    def point_in(self, problem: Problem) -> Vector:
        """In the search's units. NaN for a supplementary variable that the plan leaves out."""
        names, values = self._in_units(problem, is_start=False)
        integer = problem.first_stage.integer[: len(names)]
        if (fractional := integer & (abs(values - values.round()) > 1e-4)).any():
            variable = int(fractional.argmax())
            raise InputError(
                f"{self.origin} gives the integer variable {names[variable]} the value "
                f"{values[variable]:g}. Give a whole number."
            )
        return np.where(integer, values.round(), values)

    def start_in(self, problem: Problem) -> tuple[Vector, str]:
        """Likewise, for the search to complete and to repair. Also returns its source."""
        values = self._in_units(problem, is_start=True)[1]
        return np.where(abs(values) < FARTHEST_SPLIT, values, np.nan), self.source

    def _in_units(self, problem: Problem, is_start: bool) -> tuple[Sequence[str], Vector]:
        names = next(iter(problem.first_stage.nodes.values()))
        listed = problem.comm.from_root(lambda: problem.scenarios[0].path[0].listed)
        values = self.values(names, names if listed is None else listed, is_start)
        return names, values / problem.root_units


def open_plan(plan: PlanLike) -> SavedPlan:
    if isinstance(plan, Result):
        return _of_result(plan, "The result")
    if isinstance(plan, Mapping):
        if "format_version" in plan:
            return _of_json(json.dumps(plan), Path("The dictionary"))
        return SavedPlan("The plan", named={str(getattr(k, "name", k)): v for k, v in plan.items()})
    if not isinstance(plan, str | os.PathLike):
        return _of_array(plan)
    path = Path(plan)
    if path.suffix.lower() == ".npy":
        try:
            return SavedPlan(
                str(path), ordered=np.load(path, allow_pickle=False).astype(float).ravel()
            )
        except (OSError, ValueError, EOFError, TypeError, AttributeError) as error:
            raise InputError(
                f"{path} cannot be read ({error}). Give mpi-sppy's .npy file."
            ) from None
    data = read_bytes(path, _MOST_BYTES)
    text = decode(data, ("{", "[", "\n"))
    if path.suffix.lower() != ".json" and not text.lstrip().startswith("{"):
        return SavedPlan(str(path), table=data)
    return _of_json(text, path)


def _of_json(text: str, path: Path) -> SavedPlan:
    """A dictionary of numbers, a list of them, or a result."""

    def without_doubles(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for name, value in pairs:
            if name in content and content[name] != value:
                raise ValueError(f"{name} has a second value")
            content[name] = value
        return content

    try:
        content = json.loads(text, object_pairs_hook=without_doubles)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is no plan, and no result of this package ({error}). Correct the JSON."
        ) from None
    if isinstance(content, list) and content and all(map(_is_number, content)):
        return SavedPlan(str(path), ordered=np.array(content, dtype=float))
    if isinstance(content, list):
        raise InputError(f'{path} is a list, but not of numbers. Write them by name: {{"x": 1.5}}.')
    if isinstance(content, dict) and "format_version" not in content:
        for name, value in content.items():
            if not _is_number(value):
                raise InputError(
                    f"{path} is no result of this package, and as a plan it gives {name} the value "
                    f'{json.dumps(value)[:40]}. Write plain numbers by name, as in {{"x": 1.5}}.'
                )
        return SavedPlan(str(path), named=content)
    result = parse_result(text, path)
    if not isinstance(result, Result):
        raise InputError(
            f"{path} is a frontier, with {len(result.points)} plans. "
            "Solve for the one you want with --max-probability, and give that result."
        )
    return _of_result(result, str(path))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _of_array(plan: Any) -> SavedPlan:
    """A pandas object goes by its labels, if they are names or indices, and all else by order."""
    try:
        values = np.asarray(plan, dtype=float)
    except (TypeError, ValueError):
        values = None
    if values is None or plan is None or values.size != max(values.shape, default=1):
        raise InputError(
            f"The plan is a {type(plan).__name__} that is not one row of numbers. "
            "Give a result, a dictionary, a Series, an array or a file."
        )
    for labels in (list(axis) for axis in getattr(plan, "axes", ())):
        if len(labels) == values.size and all(isinstance(label, str) for label in labels):
            if len(set(labels)) < len(labels):
                raise InputError("The plan names a variable twice. Keep one value for each.")
            return SavedPlan(
                "The plan", named=dict(zip(labels, values.ravel().tolist(), strict=True))
            )
        if len(labels) == values.size:
            keys = [",".join(map(str, k)) if isinstance(k, tuple) else str(k) for k in labels]
            indices = [plain(f"[{key}]")[1:-1] for key in keys]
            return SavedPlan("The plan", ordered=values.ravel(), labels=indices)
    return SavedPlan("The plan", ordered=values.ravel())


def _of_result(result: Result, origin: str) -> SavedPlan:
    if not result.first_stage and result.objective is None:
        raise InputError(f"{origin} has no plan: its status is {result.status}. Give one that has.")
    return SavedPlan(origin, named=result.first_stage, result=result)
