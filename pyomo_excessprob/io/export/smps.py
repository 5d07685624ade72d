"""Scenarios as the three files of SMPS: one layout for all, and how each differs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...problem import Indices, Scenario, Vector
from .formats import OBJECTIVE, RESERVED, RHS, Sheet, figure, mps_lines, one_sided
from .names import portable, smps_columns, smps_rows
from .recourse import with_random_recourse_only


@dataclass(frozen=True, eq=False)
class _Numbers:
    """A scenario in the common layout. A column or a row that it lacks has zeros."""

    cost: Vector
    sides: Vector
    matrix: sparse.csr_array


class SmpsWriter:
    def __init__(self, scenarios: Sequence[Scenario]):
        self._scenarios = scenarios = with_random_recourse_only(scenarios)
        self._last, self._sign = len(scenarios[0].path), -1.0 if scenarios[0].maximize else 1.0
        stage_of, is_integer = _columns(scenarios)
        self._column_at = {name: place for place, name in enumerate(stage_of)}
        self._stages = np.array(list(stage_of.values()), dtype=int)
        self._integer = np.array([is_integer.get(name, False) for name in stage_of], dtype=bool)
        self._bounds = np.zeros((2, len(stage_of)))
        names = dict.fromkeys(name for scenario in scenarios for name in scenario.row_names)
        self._row_at = {name: place for place, name in enumerate(names)}
        ends = np.array([self._row_bounds(scenario) for scenario in scenarios])
        split, old = one_sided(ends[:, 0], ends[:, 1]), list(names)
        self._origins = np.array([row for row, _, _ in split], dtype=int)
        self._is_upper = np.array([sense == "L" for _, sense, _ in split], dtype=bool)
        self._numbers = [self._laid_out(*pair) for pair in zip(scenarios, ends, strict=True)]
        self._pattern = sum(
            (abs(each.matrix) for each in self._numbers[1:]), abs(self._numbers[0].matrix)
        )
        stages, every = self._row_stages(), np.arange(self._last + 1)
        self._first_columns = np.searchsorted(self._stages, every)
        bare = np.setdiff1d(every, stages)
        self._idle = np.array([self._a_bound(stage) for stage in bare], dtype=int).reshape(-1, 2).T
        stages = np.append(stages, bare)
        self._order = np.argsort(stages, kind="stable")
        self._first_rows = self._order[np.searchsorted(stages[self._order], every)]
        rows = [*(old[row] + ending for row, _, ending in split), *map(_placeholder, bare)]
        self._rows = smps_rows(rows, RESERVED)
        self._columns = smps_columns(list(stage_of), RESERVED)
        self._senses = [sense for _, sense, _ in split] + ["GL"[end] for end in self._idle[0]]

    def _a_bound(self, stage: int) -> tuple[int, int]:
        """Its end and column, to repeat as a row. mpi-sppy takes no row that is empty or free."""
        columns = np.flatnonzero(self._stages == stage)
        end, place = divmod(int(np.isfinite(self._bounds[:, columns]).argmax()), len(columns))
        return end, int(columns[place])

    def _row_bounds(self, scenario: Scenario) -> Vector:
        ends = np.full((2, len(self._row_at)), np.nan)
        rows = [self._row_at[name] for name in scenario.row_names]
        ends[:, rows] = scenario.program.row_lower, scenario.program.row_upper
        return ends

    def _laid_out(self, scenario: Scenario, ends: Vector) -> _Numbers:
        program, width = scenario.program, len(self._column_at)
        columns = np.array([self._column_at[name] for name in scenario.column_names], dtype=int)
        rows = np.array([self._row_at[name] for name in scenario.row_names], dtype=int)
        cost = np.zeros(width)
        cost[columns] = self._sign * program.cost
        self._bounds[:, columns] = program.lower, program.upper
        places = (rows[program.entry_rows], columns[program.matrix.indices])
        matrix = sparse.csr_array((program.matrix.data, places), shape=(len(self._row_at), width))
        sides = np.where(self._is_upper, ends[1, self._origins], ends[0, self._origins])
        # SCIP cannot tell the sense of a row whose side is infinite.
        binds = np.where(self._is_upper, sides < np.inf, sides > -np.inf)
        matrix = matrix[self._origins]
        matrix.data *= np.repeat(binds, np.diff(matrix.indptr))
        matrix.eliminate_zeros()
        return _Numbers(cost, np.where(binds, sides, 0.0), matrix)

    def _row_stages(self) -> Indices:
        """That of a row's last column, or the last of all if its data are not yet known there."""
        entries, stages = self._pattern.tocoo(), np.zeros(len(self._origins), dtype=int)
        np.maximum.at(stages, entries.row, self._stages[entries.col])
        firsts: dict[str, _Numbers] = {}
        for scenario, own in zip(self._scenarios, self._numbers, strict=True):
            for stage, node in enumerate(scenario.path):
                first = firsts.setdefault(node.name, own)
                differs = (own.sides != first.sides) | (
                    (own.matrix != first.matrix).sum(axis=1) > 0
                )
                stages[differs & (stages == stage)] = self._last
        return stages

    def core(self) -> Iterator[str]:
        """The first scenario, with a zero for each entry that only others have."""
        first, order = self._numbers[0], self._order
        ends, marked = self._idle
        marks = sparse.eye_array(len(self._columns), format="csr")[marked]
        matrix = sparse.vstack([self._pattern, marks], format="csr")[order].tocoo()
        own = sparse.vstack([first.matrix, marks], format="csr")[order]
        values = own[matrix.row, matrix.col] if matrix.nnz else matrix.data
        yield from mps_lines(
            Sheet(
                self._columns,
                first.cost,
                self._bounds[0],
                self._bounds[1],
                self._integer,
                [self._rows[row] for row in order],
                [self._senses[row] for row in order],
                np.append(first.sides, self._bounds[ends, marked])[order],
                sparse.csr_array((values, (matrix.row, matrix.col)), shape=matrix.shape),
                self._sign < 0,
                self._sign * self._scenarios[0].program.offset,
            )
        )

    def time(self) -> Iterator[str]:
        yield "TIME excessprob\nPERIODS IMPLICIT"
        for stage, (column, row) in enumerate(
            zip(self._first_columns, self._first_rows, strict=True)
        ):
            yield f"    {self._columns[column]} {self._rows[row]} {_period(stage)}"
        yield "ENDATA"

    def stoch(self) -> Iterator[str]:
        yield "STOCH excessprob\nSCENARIOS DISCRETE"
        names = portable((str(scenario.name) for scenario in self._scenarios), ["ROOT"], dots=False)
        firsts: dict[str, int] = {}  # through each tree node below the root
        for index, scenario in enumerate(self._scenarios):
            met = [firsts[node.name] for node in scenario.path[1:] if node.name in firsts]
            parent = names[met[-1]] if met else "ROOT"
            branch = _period(len(met) + 1)
            yield f" SC {names[index]} {parent} {figure(scenario.probability)} {branch}"
            yield from self._changes(self._numbers[met[-1] if met else 0], self._numbers[index])
            for node in scenario.path[1:]:
                firsts.setdefault(node.name, index)
        yield "ENDATA"

    def _changes(self, old: _Numbers, new: _Numbers) -> Iterator[str]:
        for row in np.flatnonzero(new.sides != old.sides):
            yield f"    {RHS} {self._rows[row]} {figure(new.sides[row])}"
        for column in np.flatnonzero(new.cost != old.cost):
            yield f"    {self._columns[column]} {OBJECTIVE} {figure(new.cost[column])}"
        rows, columns = (new.matrix != old.matrix).nonzero()
        for row, column, value in zip(
            rows, columns, new.matrix[rows, columns] if len(rows) else (), strict=True
        ):
            yield f"    {self._columns[column]} {self._rows[row]} {figure(value)}"


def _period(stage: int) -> str:
    return f"STAGE{stage + 1}"


def _placeholder(stage: int) -> str:
    """An idle row or column, for a stage that has none by which the time file could mark it."""
    return f"{_period(stage)}.placeholder"


def _columns(scenarios: Sequence[Scenario]) -> tuple[dict[str, int], dict[str, bool]]:
    """By name, in the order of the stages: each one's stage, and whether it is an integer."""
    stage_of: dict[str, int] = {}
    is_integer: dict[str, bool] = {}
    for scenario in scenarios:
        stages = np.full(scenario.program.width, len(scenario.path))
        for stage, node in enumerate(scenario.path):
            stages[node.columns] = stage
        if len(scenario.path) != len(scenarios[0].path):
            raise _unfit(scenario, "has another number of stages")
        own = zip(
            scenario.column_names, stages.tolist(), scenario.program.integer.tolist(), strict=True
        )
        for name, stage, is_whole in own:
            if stage_of.setdefault(name, stage) != stage:
                raise _unfit(scenario, f"decides {name} in another stage")
            if is_integer.setdefault(name, is_whole) != is_whole and stage:
                raise _unfit(scenario, f"gives {name} another domain")
            is_integer[name] |= is_whole
    empty = set(range(len(scenarios[0].path) + 1)) - set(stage_of.values())
    stage_of |= {_placeholder(stage): stage for stage in empty}
    return dict(sorted(stage_of.items(), key=lambda pair: pair[1])), is_integer


def _unfit(scenario: Scenario, fault: str) -> InputError:
    return InputError(
        f"Scenario {scenario.name} {fault} than an earlier one, which SMPS cannot say. "
        "Write the extensive form instead, as .mps or .lp."
    )
