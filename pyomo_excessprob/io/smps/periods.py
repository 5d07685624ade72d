"""The time file: which stage each row and column belongs to."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import some_of
from ...problem import Indices
from .core import Core, Key
from .text import Line, LineError

HEADERS = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")


@dataclass(frozen=True)
class Periods:
    names: dict[str, int]
    of_column: Indices
    of_row: Indices

    def named(self, line: Line, index: int) -> int:
        if len(self.names) == 2:  # some writers make the name up, and it can mean only one thing
            return 1
        return _period(self.names, line, index)

    def of(self, key: Key) -> int:
        """The stage at which a number is first needed."""
        kind, row, column = key
        by_row = self.of_row[row] if row >= 0 and kind not in ("lower", "upper") else 0
        by_column = self.of_column[column] if kind not in ("rhs", "range") else 0
        return int(max(by_row, by_column))


def _period(names: dict[str, int], line: Line, index: int) -> int:
    name = line.fields[index]
    if name not in names:
        raise line.error(f"the time file has no period {name}. Use one of {some_of(names)}.")
    return names[name]


def read_periods(lines: Iterator[Line], core: Core) -> Periods:
    sections: dict[str, list[Line]] = {"PERIODS": [], "ROWS": [], "COLUMNS": []}
    section, line = "", None
    for line in lines:
        if line.is_header:
            section = line.keyword
        elif section in sections:
            sections[section].append(line)
        else:
            raise line.error("expected the PERIODS section of a time file. Check the file.")
    periods = sections["PERIODS"]
    if len(periods) < 2:
        problem = "the time file has fewer than two periods. List every stage under PERIODS."
        raise line.error(problem) if line else LineError(f"Apart from ENDATA, {problem}")
    names: dict[str, int] = {}
    for stage, line in enumerate(periods):
        if names.setdefault(line.fields[-1], stage) != stage:
            raise line.error("the period is listed twice. Rename one.")
    if sections["COLUMNS"] or sections["ROWS"]:
        return _explicit(names, sections, core)
    return _implicit(names, periods, core)


def _implicit(names: dict[str, int], periods: list[Line], core: Core) -> Periods:
    of_column, of_row = np.zeros(len(core.columns), int), np.zeros(len(core.senses), int)
    previous = -1
    for stage, line in enumerate(periods):
        line.expect([3], "a period's first column, its first row and its name")
        column = core.column(line, 0)
        if column <= previous or (stage == 0 and column > 0):
            raise line.error(
                "the periods do not follow the order of the core file's columns. "
                "Name each period's first column, or use PERIODS EXPLICIT."
            )
        of_column[column:], previous = stage, column
        if core.senses and (row := core.row(line, 1)) >= 0:
            of_row[row:] = stage
    return Periods(names, of_column, of_row)


def _explicit(names: dict[str, int], sections: dict[str, list[Line]], core: Core) -> Periods:
    of_column, of_row = np.full(len(core.columns), -1), np.zeros(len(core.senses), int)
    for line in sections["ROWS"]:
        line.expect([2], "a row and its period")
        if (row := core.row(line, 0)) >= 0:
            of_row[row] = _period(names, line, 1)
    for line in sections["COLUMNS"]:
        line.expect([2], "a column and its period")
        column, period = core.column(line, 0), _period(names, line, 1)
        if of_column[column] not in (-1, period):
            raise line.error("the column is already in another period. Keep one of them.")
        of_column[column] = period
    if missing := [name for name, column in core.columns.items() if of_column[column] < 0]:
        raise sections["PERIODS"][0].error(
            f"no period is given for the columns {some_of(missing)}. List them under COLUMNS."
        )
    return Periods(names, of_column, of_row)
