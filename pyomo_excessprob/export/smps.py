"""Scenarios as the three files of SMPS: one layout for all, and how each differs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..problem import Indices, Scenario, Vector
from .formats import BOUNDS, OBJECTIVE, RESERVED, RHS, Sheet, figure, mps_lines, one_sided
from .names import portable


@dataclass(frozen=True, eq=False)
class _Numbers:
    """A scenario in the common layout. A column or a row that it lacks has zeros."""

    cost: Vector
    lower: Vector
    upper: Vector
    sides: Vector
    matrix: sparse.csr_array
    offset: float


class SmpsWriter:
    def __init__(self, scenarios: Sequence[Scenario]):
        self._scenarios, self._last = scenarios, len(scenarios[0].path)
        self._sign = -1.0 if scenarios[0].maximize else 1.0
        stage_of, is_integer = _columns(scenarios)
        self._column_at = {name: place for place, name in enumerate(stage_of)}
        self._stages = np.array(list(stage_of.values()), dtype=int)
        self._integer = np.array([is_integer[name] for name in stage_of], dtype=bool)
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
        row_stages = self._row_stages()
        self._order = np.argsort(row_stages, kind="stable")
        self._row_stage = row_stages[self._order]
        self._columns = portable(stage_of, RESERVED, dots=False)
        self._rows = portable((old[row] + ending for row, _, ending in split), RESERVED, dots=False)
        self._senses = [sense for _, sense, _ in split]

    def _row_bounds(self, scenario: Scenario) -> Vector:
        ends = np.full((2, len(self._row_at)), np.nan)
        rows = [self._row_at[name] for name in scenario.row_names]
        ends[:, rows] = scenario.program.row_lower, scenario.program.row_upper
        return ends

    def _laid_out(self, scenario: Scenario, ends: Vector) -> _Numbers:
        program, width = scenario.program, len(self._column_at)
        columns = np.array([self._column_at[name] for name in scenario.column_names], dtype=int)
        rows = np.array([self._row_at[name] for name in scenario.row_names], dtype=int)
        cost, lower, upper = vectors = np.zeros((3, width))
        vectors[:, columns] = self._sign * program.cost, program.lower, program.upper
        places = (rows[program.entry_rows], columns[program.matrix.indices])
        matrix = sparse.csr_array((program.matrix.data, places), shape=(len(self._row_at), width))
        sides = np.where(self._is_upper, ends[1, self._origins], ends[0, self._origins])
        sides[np.isnan(sides)] = 0.0
        return _Numbers(
            cost, lower, upper, sides, matrix[self._origins], self._sign * program.offset
        )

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
        matrix = self._pattern[order].tocoo()
        values = first.matrix[order][matrix.row, matrix.col] if matrix.nnz else matrix.data
        yield from mps_lines(
            Sheet(
                self._columns,
                first.cost,
                first.lower,
                first.upper,
                self._integer,
                [self._rows[row] for row in order],
                [self._senses[row] for row in order],
                first.sides[order],
                sparse.csr_array((values, (matrix.row, matrix.col)), shape=matrix.shape),
                self._sign < 0,
                first.offset,
            )
        )

    def time(self) -> Iterator[str]:
        stages, rows = range(self._last + 1), [self._rows[row] for row in self._order]
        yield "TIME excessprob"
        if set(self._stages) == set(stages) == {0, *self._row_stage}:
            yield "PERIODS IMPLICIT"
            for stage in stages:
                column = self._columns[int(np.searchsorted(self._stages, stage))]
                has_row = stage in self._row_stage
                row = rows[int(np.searchsorted(self._row_stage, stage))] if has_row else OBJECTIVE
                yield f"    {column} {row} {_period(stage)}"
        else:  # a stage without a column or a row cannot be marked by its first
            yield "PERIODS EXPLICIT"
            yield from (f"    {_period(stage)}" for stage in stages)
            for head, names, own in (
                ("ROWS", rows, self._row_stage),
                ("COLUMNS", self._columns, self._stages),
            ):
                yield head
                yield from (
                    f"    {name} {_period(at)}" for name, at in zip(names, own, strict=True)
                )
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
        if new.offset != old.offset:
            yield f"    {RHS} {OBJECTIVE} {figure(-new.offset)}"
        for row in np.flatnonzero(new.sides != old.sides):
            yield f"    {RHS} {self._rows[row]} {figure(new.sides[row])}"
        for column in np.flatnonzero(new.cost != old.cost):
            yield f"    {self._columns[column]} {OBJECTIVE} {figure(new.cost[column])}"
        rows, columns = (new.matrix != old.matrix).nonzero()
        for row, column, value in zip(
            rows, columns, new.matrix[rows, columns] if len(rows) else (), strict=True
        ):
            yield f"    {self._columns[column]} {self._rows[row]} {figure(value)}"
        for kind, before, after in (("LO", old.lower, new.lower), ("UP", old.upper, new.upper)):
            for column in np.flatnonzero(after != before):
                yield f" {kind} {BOUNDS} {self._columns[column]} {figure(after[column])}"


def _period(stage: int) -> str:
    return f"STAGE{stage + 1}"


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
    return dict(sorted(stage_of.items(), key=lambda pair: pair[1])), is_integer


def _unfit(scenario: Scenario, fault: str) -> InputError:
    return InputError(
        f"Scenario {scenario.name} {fault} than an earlier one, which SMPS cannot say. "
        "Write the extensive form instead, as .mps or .lp."
    )
