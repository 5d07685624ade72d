"""The core file: one scenario, in MPS format."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from .text import Line, LineError

HEADERS = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
OBJECTIVE = -1  # in place of a row's number
FREE = -2  # a further N row, which constrains nothing
WITH_VALUE = ("LO", "UP", "FX", "LI", "UI")
WITHOUT_VALUE = ("FR", "MI", "PL", "BV")

Key = tuple[str, int, int]
"""A number in the model: its kind (entry, rhs, range, lower, upper), its row and its column."""


@dataclass
class Core:
    rows: dict[str, int] = field(default_factory=dict)
    senses: list[str] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)
    integer: set[int] = field(default_factory=set)
    numbers: dict[Key, float] = field(default_factory=dict)
    vectors: dict[str, str] = field(default_factory=dict)  # name in capitals, to rhs or range
    bound_sets: set[str] = field(default_factory=set)
    bound_kinds: dict[int, str] = field(default_factory=dict)  # each column's last with a value
    maximize: bool = False
    notes: list[str] = field(default_factory=list)  # where programs read the format differently

    def row(self, line: Line, index: int) -> int:
        if line.fields[index] not in self.rows:
            raise line.error(f"the core file has no row {line.fields[index]}. Check the name.")
        return self.rows[line.fields[index]]

    def column(self, line: Line, index: int) -> int:
        if line.fields[index] not in self.columns:
            raise line.error(f"the core file has no column {line.fields[index]}. Check the name.")
        return self.columns[line.fields[index]]

    def number(self, key: Key) -> float:
        return self.numbers.get(key, math.inf if key[0] == "upper" else 0.0)


def bounds_of(kind: str, column: int, value: float) -> dict[Key, float]:
    lower = {"LO": value, "LI": value, "FX": value, "FR": -math.inf, "MI": -math.inf, "BV": 0.0}
    upper = {"UP": value, "UI": value, "FX": value, "FR": math.inf, "PL": math.inf, "BV": 1.0}
    sides = (("lower", lower), ("upper", upper))
    return {(side, 0, column): values[kind] for side, values in sides if kind in values}


def read_core(lines: Iterator[Line]) -> Core:
    return _Reader().read(lines)


class _Reader:
    def __init__(self) -> None:
        self.core = Core()
        self.objective: str | None = None
        self.in_markers = False
        self.bound_sets: dict[Key, str] = {}

    def read(self, lines: Iterator[Line]) -> Core:
        handlers = {
            "OBJSENSE": self._sense,
            "OBJSENS": self._sense,
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "COLUMNS": self._column,
            "RHS": lambda line: self._vector(line, "rhs"),
            "RANGES": lambda line: self._vector(line, "range"),
            "BOUNDS": self._bound,
        }
        section, line = "", None
        for line in lines:
            if line.is_header:
                section = line.keyword
                if section.startswith("OBJ") and len(line.fields) > 1:
                    handlers[section](line)
            elif section in handlers:
                handlers[section](line)
            else:
                raise line.error("expected a section of a core file, such as ROWS. Check the file.")
        if OBJECTIVE not in self.core.rows.values() or not self.core.columns:
            problem = "the core file has no objective row (type N) or no columns. Add them."
            raise line.error(problem) if line else LineError(f"Apart from ENDATA, {problem}")
        self._default_bounds()
        return self.core

    def _sense(self, line: Line) -> None:
        sense = line.fields[-1].upper()
        known = ("MAX", "MAXIMIZE", "MAXIMISE", "MIN", "MINIMIZE", "MINIMISE")
        if sense not in known or len(line.fields) > 1 + line.is_header:
            raise line.error("the objective sense is unknown. Write MIN or MAX.")
        self.core.maximize = sense.startswith("MAX")

    def _objective_name(self, line: Line) -> None:
        if self.core.rows:
            raise line.error("OBJNAME comes too late. Put it before ROWS.")
        self.objective = line.fields[-1]

    def _row(self, line: Line) -> None:
        line.expect([2], "a row type and a name")
        core, name = self.core, line.fields[1]
        if line.keyword not in ("N", "L", "G", "E"):
            raise line.error("the row type is unknown. Use N, L, G or E.")
        if name in core.rows:
            raise line.error(f"the row {name} is declared twice. Rename one.")
        if line.keyword != "N":
            core.rows[name] = len(core.senses)
            core.senses.append(line.keyword)
            return
        self.objective = self.objective or name
        core.rows[name] = OBJECTIVE if name == self.objective else FREE

    def _column(self, line: Line) -> None:
        core = self.core
        words = [word.strip("'\"").upper() for word in line.fields]
        if len(words) >= 2 and words[-2] == "MARKER" and line.fields[-2] not in core.rows:
            if words[-1] not in ("INTORG", "INTEND"):
                raise line.error(f"the marker {words[-1]} is not supported. Reformulate the set.")
            self.in_markers = words[-1] == "INTORG"
            return
        line.expect([3, 5], "a column, and one or two pairs of a row and a value")
        column = core.columns.setdefault(line.fields[0], len(core.columns))
        if self.in_markers:
            core.integer.add(column)
        for index in range(1, len(line.fields), 2):
            self._store(line, ("entry", core.row(line, index), column), line.number(index + 1))

    def _vector(self, line: Line, kind: str) -> None:
        line.expect([2, 3, 4, 5], "a name, and one or two pairs of a row and a value")
        named = len(line.fields) % 2
        if named and self.core.vectors.setdefault(line.keyword, kind) != kind:
            self.core.vectors[line.keyword] = "both"
        for index in range(named, len(line.fields), 2):
            row = self.core.row(line, index)
            if row == OBJECTIVE and kind == "range":
                raise line.error("the objective cannot have a range. Remove it.")
            self._store(line, (kind, row, 0), line.number(index + 1, endless=row != OBJECTIVE))

    def _store(self, line: Line, key: Key, value: float) -> None:
        if key[1] != FREE and self.core.numbers.setdefault(key, value) != value:
            raise line.error("this entry already has another value. Keep one of them.")

    def _bound(self, line: Line) -> None:
        core, kind, fields = self.core, line.keyword, line.fields
        if kind in WITH_VALUE:
            line.expect([3, 4], "a bound type, a name, a column and a value")
            index, value = len(fields) - 2, line.number(-1, endless=True)
        elif kind in WITHOUT_VALUE:
            line.expect([2, 3, 4], "a bound type, a name and a column")
            index, value = 2 if len(fields) == 4 or fields[-1] in core.columns else 1, 0.0
            index = min(index, len(fields) - 1)
        else:
            raise line.error(
                f"the bound type {kind} is not supported. "
                f"Use {', '.join(WITH_VALUE + WITHOUT_VALUE)}; model others with binaries."
            )
        column, name = core.column(line, index), fields[1] if index == 2 else ""
        for key, bound in bounds_of(kind, column, value).items():
            if self.bound_sets.setdefault(key, name) != name and core.numbers[key] != bound:
                raise line.error("another set of bounds gives another value. Keep one set.")
            core.numbers[key] = bound
        core.bound_sets.add(name)
        if kind in WITH_VALUE:
            core.bound_kinds[column] = kind
        if kind in ("BV", "LI", "UI"):
            core.integer.add(column)

    def _default_bounds(self) -> None:
        core, binary, negative = self.core, [], []
        for name, column in core.columns.items():
            lower, upper = ("lower", 0, column), ("upper", 0, column)
            if lower in core.numbers:
                continue
            if core.number(upper) < 0:
                core.numbers[lower] = -math.inf
                negative.append(name)
            elif column in core.integer and upper not in core.numbers:
                core.numbers[upper] = 1.0
                binary.append(name)
        if binary:
            core.notes.append(
                f"{len(binary)} integer columns, such as {binary[0]}, have no bounds and are read "
                "as binary. For general integers, give them an UP or a PL bound."
            )
        if negative:
            core.notes.append(
                f"{len(negative)} columns, such as {negative[0]}, have only a negative upper "
                "bound and are read as unbounded below. Give them an LO or an MI bound."
            )
