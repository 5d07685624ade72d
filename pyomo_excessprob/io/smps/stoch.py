"""The stoch file: how the scenarios differ from the core."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from .core import FREE, OBJECTIVE, WITH_VALUE, Core, Key, bounds_of
from .periods import Periods
from .text import Line, LineError

HEADERS = ("STOCH", "NAME", "SCENARIOS", "INDEP", "BLOCKS")
_ROUNDING = 0.0101  # three times 0.33

Changes = dict[Key, tuple[str, float]]
"""For each number, REPLACE, ADD or MULTIPLY, and the value."""


@dataclass(slots=True)
class Realisation:
    probability: float
    changes: Changes
    name: str = ""  # these two are for a SCENARIOS section
    path: tuple[str, ...] = ()


@dataclass
class Factor:
    """A random element, block, or list of scenarios. Factors are independent of each other."""

    line: Line
    period: int
    realisations: list[Realisation] = field(default_factory=list)


@dataclass
class Stoch:
    factors: list[Factor]
    is_listed: bool  # there is one factor, whose realisations are named scenarios
    notes: list[str]


def read_stoch(lines: Iterator[Line], core: Core, periods: Periods) -> Stoch:
    return _Reader(core, periods).read(lines)


class _Reader:
    def __init__(self, core: Core, periods: Periods):
        self.core, self.periods = core, periods
        self.factors: dict[object, Factor] = {}
        self.scenarios: dict[str, Realisation] = {}
        self.operation = "REPLACE"
        self.current: Realisation | None = None
        self.written: set[Key] = set()  # by the current realisation itself

    def read(self, lines: Iterator[Line]) -> Stoch:
        handlers = {"SCENARIOS": self._scenario, "INDEP": self._element, "BLOCKS": self._block}
        section, line = "", None
        for line in lines:
            if line.is_header:
                section, self.current = line.keyword, None
                if section in handlers:
                    self._header(line)
            elif section in handlers:
                handlers[section](line)
            else:
                raise line.error("expected SCENARIOS, INDEP or BLOCKS. Check the file.")
        factors = list(self.factors.values())
        if not factors:
            problem = "the stoch file has no random data. Add SCENARIOS, INDEP or BLOCKS."
            raise line.error(problem) if line else LineError(f"Apart from ENDATA, {problem}")
        if self.scenarios and len(factors) > 1:
            raise factors[1].line.error(
                "SCENARIOS cannot be mixed with INDEP or BLOCKS. Write the data in one form."
            )
        _refuse_overlaps(factors)
        notes = [note for factor in factors if (note := _normalise(factor))]
        return Stoch(factors, bool(self.scenarios), notes)

    def _header(self, line: Line) -> None:
        self.operation = "REPLACE"
        for word in map(str.upper, line.fields[1:]):
            if word in ("REPLACE", "ADD", "MULTIPLY"):
                self.operation = word
            elif word != "DISCRETE" and not word.isdigit():
                raise line.error(
                    f"{line.keyword} {word} is not supported. Only DISCRETE distributions can "
                    "be read: draw a sample, and write it as SCENARIOS."
                )

    def _opens(self, line: Line, keyword: str) -> bool:
        """A column may be called SC or BL too."""
        if line.keyword != keyword:
            return False
        is_data = len(line.fields) in (3, 5) and line.fields[0] in self.core.columns
        return not (is_data and line.fields[1] in self.core.rows)

    def _scenario(self, line: Line) -> None:
        if not self._opens(line, "SC"):
            self._data(line)
            return
        line.expect([5, 6], "SC, a name, its parent, its probability and its branching period")
        name, parent_name = line.fields[1:3]
        if name in self.scenarios:
            raise line.error(f"the scenario {name} is listed twice. Rename one.")
        parent = self.scenarios.get(parent_name)
        if parent is None and parent_name.strip("'\"").upper() != "ROOT":
            raise line.error(f"the parent {parent_name} is not listed before. Name one, or ROOT.")
        branch = max(self.periods.named(line, 4), 1)
        path = tuple(
            f"{name}@{stage}" if stage >= branch else parent.path[stage] if parent else _core(stage)
            for stage in range(len(self.periods.names) - 1)
        )
        changes = dict(parent.changes) if parent else {}
        self.scenarios[name] = Realisation(_probability(line, 3), changes, name, path)
        self._begin(self.factors.setdefault("SC", Factor(line, 0)), self.scenarios[name])

    def _block(self, line: Line) -> None:
        if not self._opens(line, "BL"):
            self._data(line)
            return
        line.expect([4], "BL, a name, its period and a probability")
        period = self.periods.named(line, 2)
        factor = self.factors.setdefault(("BL", line.fields[1]), Factor(line, period))
        if factor.period != period:
            raise line.error("the block is already in another period. Give it one, or rename it.")
        # A block's later realisations list only what differs from its first.
        changes = dict(factor.realisations[0].changes) if factor.realisations else {}
        self._begin(factor, Realisation(_probability(line, 3), changes))

    def _element(self, line: Line) -> None:
        length = 4 if self._is_bound(line) else 3
        line.expect(
            [length + 1, length + 2], "a column, a row, a value, a period and a probability"
        )
        values = self._values(line, length)
        if not values:
            return
        has_period = len(line.fields) == length + 2
        if has_period and line.fields[-2] not in self.periods.names:
            raise line.error(f"the time file has no period {line.fields[-2]}. Check the name.")
        period = self.periods.named(line, -2) if has_period else self.periods.of(next(iter(values)))
        factor = self.factors.setdefault(tuple(values), Factor(line, period))
        changes = {key: (self.operation, value) for key, value in values.items()}
        factor.realisations.append(Realisation(_probability(line, -1), changes))

    def _begin(self, factor: Factor, realisation: Realisation) -> None:
        factor.realisations.append(realisation)
        self.current, self.written = realisation, set()

    def _data(self, line: Line) -> None:
        if self.current is None:
            raise line.error(
                "this data belongs to no scenario or block. Put an SC or BL line first."
            )
        line.expect([4] if self._is_bound(line) else [3, 5], "a column, a row and a value")
        for key, value in self._values(line, len(line.fields)).items():
            change = (self.operation, value)
            if key in self.written and self.current.changes[key] != change:
                raise line.error("this entry already has another value here. Keep one of them.")
            self.written.add(key)
            self.current.changes[key] = change

    def _is_bound(self, line: Line) -> bool:
        fields = line.fields
        return line.keyword in WITH_VALUE and len(fields) > 3 and fields[2] in self.core.columns

    def _values(self, line: Line, length: int) -> dict[Key, float]:
        if self._is_bound(line):
            return bounds_of(line.keyword, self.core.column(line, 2), line.number(3, endless=True))
        core, second = self.core, line.fields[1]
        if length == 3 and second in core.bound_sets and second not in core.rows:
            # As mpi-sppy writes it. The core file tells which of the column's bounds is meant.
            column = core.column(line, 0)
            return bounds_of(
                core.bound_kinds.get(column, "UP"), column, line.number(2, endless=True)
            )
        kind = self._kind(line)
        column = self.core.columns[line.fields[0]] if kind == "entry" else 0
        values: dict[Key, float] = {}
        for index in range(1, length, 2):
            row = self.core.row(line, index)
            if row == OBJECTIVE and kind == "range":
                raise line.error("the objective cannot have a range. Remove it.")
            value = line.number(index + 1, endless=kind != "entry" and row != OBJECTIVE)
            if row != FREE and values.setdefault((kind, row, column), value) != value:
                raise line.error("this entry has two values. Keep one of them.")
        return values

    def _kind(self, line: Line) -> str:
        name, vector = line.fields[0], self.core.vectors.get(line.keyword)
        if vector == "both" or (vector and name in self.core.columns and name == line.keyword):
            raise line.error(f"{name} names two things in the core file. Rename one.")
        if name in self.core.columns:
            return "entry"
        usual = {"RHS": "rhs", "RANGE": "range", "RANGES": "range", "RNG": "range"}
        if "rhs" not in self.core.vectors.values():
            usual |= {"RHS1": "rhs", "RIGHT": "rhs"}
        if kind := vector or usual.get(line.keyword):
            return kind
        raise line.error(f"the core file has no column or vector {name}. Check the name.")


def _core(stage: int) -> str:
    return f"core at {stage}" if stage else "ROOT"


def _probability(line: Line, index: int) -> float:
    probability = line.number(index)
    if not 0 <= probability <= 1 + _ROUNDING:
        raise line.error(f"the probability {probability:g} is impossible. Give one from 0 to 1.")
    return probability


def _normalise(factor: Factor) -> str | None:
    """Returns a note if the sum was far enough from 1 to deserve one."""
    total = sum(realisation.probability for realisation in factor.realisations)
    problem = f"the probabilities that start here sum to {total:g}, not 1."
    if abs(total - 1) > _ROUNDING:
        raise factor.line.error(f"{problem} Correct them, or add what is missing.")
    for realisation in factor.realisations:
        realisation.probability /= total
    return str(factor.line.error(f"{problem} They are scaled.")) if abs(total - 1) > 1e-3 else None


def _refuse_overlaps(factors: list[Factor]) -> None:
    """Sums of independent terms, or products, mean the same in any order; nothing else does."""
    seen: dict[Key, str] = {}
    for factor in factors:
        mine = {k: op for each in factor.realisations for k, (op, _) in each.changes.items()}
        if any(key in seen and (op == "REPLACE" or op != seen[key]) for key, op in mine.items()):
            raise factor.line.error(
                "an entry set from here on is also set by an earlier element or block. Keep one."
            )
        seen |= mine
