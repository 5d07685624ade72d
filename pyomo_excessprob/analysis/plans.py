"""A saved plan: a result, mpi-sppy's solution files, or a spreadsheet's CSV."""

import csv
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, finite, some_of
from ..problem import Problem, Vector
from ..result import Result
from ..storage import read_text
from .records import parse_result

_MOST_BYTES = 1 << 31
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_CODE_PAGES = (*(f"cp{page}" for page in range(1250, 1259)), "cp932", "gbk", "cp949", "cp950")
_OTHER = {".": ",", ",": "."}

PlanLike = Result | Mapping[str, float] | str | os.PathLike[str] | ArrayLike


@dataclass(frozen=True)
class SavedPlan:
    origin: str
    named: Mapping[str, float] | None = None
    ordered: Vector | None = None
    text: str | None = None
    result: Result | None = None

    def values(self, names: Sequence[str], listed: Sequence[str]) -> Vector:
        """In the order of the model's first-stage variables.

        mpi-sppy's files have only the `listed` ones. Any other may be left out, and is then NaN.
        """
        if self.ordered is not None:
            order = listed if len(self.ordered) == len(listed) else names
            if len(self.ordered) != len(order):
                raise InputError(
                    f"{self.origin} has {len(self.ordered)} values, and the model has "
                    f"{len(listed)} first-stage variables. Give a plan of this model."
                )
            named: Mapping[str, float] = dict(zip(order, self.ordered.tolist(), strict=True))
        else:
            named = self.named if self.named is not None else _read_rows(self, set(names))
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

    def point_in(self, problem: Problem) -> Vector:
        """In the search's units. NaN for a supplementary variable that the plan leaves out."""
        names = next(iter(problem.first_stage.nodes.values()))
        listed = problem.comm.from_root(lambda: problem.scenarios[0].path[0].listed)
        values = self.values(names, names if listed is None else listed) / problem.root_units
        integer = problem.first_stage.integer[: len(names)]
        if (fractional := integer & (abs(values - values.round()) > 1e-4)).any():
            variable = int(fractional.argmax())
            raise InputError(
                f"{self.origin} gives the integer variable {names[variable]} the value "
                f"{values[variable]:g}. Give a whole number."
            )
        return np.where(integer, values.round(), values)


def open_plan(plan: PlanLike) -> SavedPlan:
    if isinstance(plan, Result):
        return _of_result(plan, "The result")
    if isinstance(plan, Mapping):
        return SavedPlan("The plan", named=dict(plan))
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
    text = read_text(path, _MOST_BYTES)
    if path.suffix.lower() != ".json" and not text.lstrip().startswith("{"):
        return SavedPlan(str(path), text=text)
    result = parse_result(text, path)
    if not isinstance(result, Result):
        raise InputError(
            f"{path} is a frontier, with {len(result.points)} plans. "
            "Solve for the one you want with --max-probability, and give that result."
        )
    return _of_result(result, str(path))


def _of_array(plan: Any) -> SavedPlan:
    """A pandas object whose labels are text goes by those, and all else by the order."""
    try:
        values = np.asarray(plan, dtype=float)
    except (TypeError, ValueError):
        values = None
    if values is None or plan is None or values.size != max(values.shape, default=1):
        raise InputError(
            f"first_stage is a {type(plan).__name__} that is not one row of numbers. "
            "Give a result, a dictionary, a Series, an array or a file."
        )
    for labels in (list(axis) for axis in getattr(plan, "axes", ())):
        if len(labels) == values.size and all(isinstance(label, str) for label in labels):
            if len(set(labels)) < len(labels):
                raise InputError("The plan names a variable twice. Keep one value for each.")
            return SavedPlan(
                "The plan", named=dict(zip(labels, values.ravel().tolist(), strict=True))
            )
    return SavedPlan("The plan", ordered=values.ravel())


def _of_result(result: Result, origin: str) -> SavedPlan:
    if not result.first_stage and result.objective is None:
        raise InputError(f"{origin} has no plan: its status is {result.status}. Give one that has.")
    return SavedPlan(origin, named=result.first_stage, result=result)


@dataclass(frozen=True)
class _Cell:
    line: int
    text: str
    delimiter: str


def _read_rows(plan: SavedPlan, names: set[str]) -> dict[str, float]:
    """Names may hold commas, so the model's own names tell how a line splits."""
    cells: dict[str, _Cell] = {}
    strays: list[tuple[int, str]] = []
    for number, line in enumerate(
        re.split(r"\r\n|\r|\n", _recoded(plan.text or "", names)), start=1
    ):
        if not line.strip(' \t,;|"\xa0\x1a') or line.lstrip().startswith("#"):
            continue
        found = next(filter(None, (_split(line, mark, names) for mark in ";\t|,")), None)
        if found is None:
            # Before the first value come titles; of a tree's file, only the root is the plan.
            if cells and not re.match(r"\s*ROOT_\d", line):
                strays.append((number, line))
            continue
        name, text, delimiter = found
        if name in cells and cells[name].text != text:
            raise InputError(f"{plan.origin}, line {number}: {name} has a second value. Keep one.")
        cells[name] = _Cell(number, text, delimiter)
    if names and not cells:
        raise InputError(
            f"{plan.origin} has no line with a first-stage variable, such as {min(names)}, and "
            "one number. Save two columns: names and values."
        )
    if strays:
        number, line = strays[0]
        raise InputError(
            f"{plan.origin}, line {number} ({line.strip()[:60]!r}): expected a first-stage "
            f"variable, such as {min(names)}, and its value. Correct the line, or remove it."
        )
    return _numbers(plan.origin, cells)


def _recoded(text: str, names: set[str]) -> str:
    """What is not Unicode was read as Latin-1. The model's names tell its real code page."""
    telling = sorted(name for name in names if not name.isascii())[:200]
    readings = [text]
    for page in _CODE_PAGES if telling else ():
        with suppress(UnicodeError):
            readings.append(text.encode("latin-1").decode(page))
    return max(readings, key=lambda reading: sum(name in reading for name in telling))


def _split(line: str, delimiter: str, names: set[str]) -> tuple[str, str, str] | None:
    name, _, last = line.rpartition(delimiter)
    if name in names and _NUMBER.fullmatch(last.strip()):  # mpi-sppy quotes nothing
        return name, last.strip(), delimiter
    try:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return None
    while fields and not fields[-1].strip():
        fields.pop()
    while fields and fields[0].strip() in ("", "ROOT") and "ROOT" not in names:
        fields.pop(0)
    name = delimiter.join(fields[:-1]).strip()
    name = name if name in names else re.sub(r",\s+", ",", name)
    if name in names:
        return name, fields[-1].strip(), delimiter
    # Other columns, in any order, are no trouble as long as only one holds a number.
    cells = [field.strip() for field in fields]
    named, numbers = [c for c in cells if c in names], [c for c in cells if _NUMBER.fullmatch(c)]
    return (named[0], numbers[0], delimiter) if len(named) == len(numbers) == 1 else None


def _numbers(origin: str, cells: dict[str, _Cell]) -> dict[str, float]:
    texts = {
        name: re.sub(r"(?<=\d)[\s'\u2019](?=\d{3})", "", cell.text.replace("\u2212", "-"))
        for name, cell in cells.items()
    }
    marks = {mark for text in texts.values() if (mark := _decimal_mark(text))}
    values = {}
    for name, text in texts.items():
        cell = cells[name]
        where = f"{origin}, line {cell.line}: the value {cell.text!r} of {name}"
        mark = _decimal_mark(text)
        if mark is None and (used := set(text) & set(".,")):
            # Only 1.234 and 1,234 are left. Each is a decimal where that is the file's custom.
            usual = {",": ".", ";": ","}.get(cell.delimiter)
            mark = next(iter(marks)) if len(marks) == 1 else usual if used == {usual} else None
            if mark is None:
                raise InputError(
                    f"{where} can be read in two ways. "
                    "Save it without grouping, and with four decimals."
                )
        mark = mark or "."
        whole = re.split(rf"[{mark}eE]", text)[0]
        is_grouped_well = _OTHER[mark] not in text or _THOUSANDS[_OTHER[mark]].fullmatch(whole)
        if not _NUMBER.fullmatch(text) or text.count(mark) > 1 or not is_grouped_well:
            raise InputError(f"{where} is not a number. Write it like 1234.5.")
        values[name] = float(text.replace(_OTHER[mark], "").replace(mark, "."))
    return values


def _decimal_mark(text: str) -> str | None:
    """None if the text does not show it."""
    used = [character for character in text if character in ".,"]
    if not used or (len(used) == 1 and _THOUSANDS[used[0]].fullmatch(text)):
        return None
    return _OTHER[used[0]] if len(used) > 1 and len(set(used)) == 1 else used[-1]
