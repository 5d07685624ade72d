"""The measures of risk as columns and rows of an extensive form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..problem import Box, Program, Vector
from ..problem.switches import chance_row
from ..risk import Formulation, Level, Measure
from ..tolerances import LARGEST_M


@dataclass(frozen=True, eq=False)
class MeasureColumns:
    """First each scenario's cost. Then, for each measure, its level and a column a scenario."""

    measures: Sequence[Measure]
    probabilities: Vector
    costs: sparse.csr_array  # a row for each scenario, over the columns before these
    offsets: Vector

    def added_to(self, program: Program, span: Box | None) -> Program:
        """An indicator's M comes from the `span` of the costs. It is left out without one.

        An upper bound of minus infinity holds its scenario to the level.
        """
        count, start = len(self.offsets), program.width
        program = program.with_columns(np.zeros(count), -math.inf, math.inf, False)
        rows = sparse.hstack([-self.costs, sparse.eye_array(count)])
        program = program.with_rows(rows, self.offsets, self.offsets)
        for measure in self.measures:
            program = self._with_one(program, measure, start, span)
        return program

    def _with_one(
        self, program: Program, measure: Measure, start: int, span: Box | None
    ) -> Program:
        count, level = len(self.offsets), program.width
        form = measure.formulation(self.probabilities)
        low, high = (-math.inf, math.inf) if form.level_price else (form.level, form.level)
        if form.excess_prices is None and span is not None:
            low = form.best_level(span.lower, self.probabilities)
        program = program.with_columns([measure.weight * form.level_price], low, high, False)  # type: ignore[arg-type]
        if form.excess_prices is not None:
            program = program.with_columns(
                measure.weight * form.excess_prices, 0.0, math.inf, False
            )
            sizes, ends = np.ones(count), np.zeros(count)
        else:
            assert span is not None
            program, sizes, ends = self._with_indicators(program, form, span.upper)
        own = np.arange(count)
        places = (
            np.tile(own, 3),
            np.concatenate([start + own, np.full(count, level), level + 1 + own]),
        )
        entries = np.concatenate([np.ones(count), -np.ones(count), -sizes])
        rows = sparse.csr_array((entries, places), shape=(count, program.width))
        rows.eliminate_zeros()
        program = program.with_rows(
            rows, -math.inf, np.where(self.probabilities > 0, ends, math.inf)
        )
        if form.level is Level.MEAN:
            row = np.zeros(program.width)
            row[start : start + count], row[level] = self.probabilities, -1.0
            program = program.with_rows(row[None], 0.0, 0.0)
        return program

    def _with_indicators(
        self, program: Program, form: Formulation, upper_bounds: Vector
    ) -> tuple[Program, Vector, Vector]:
        """Also returns their Ms, and the ends of their rows."""
        big_ms = np.zeros(len(upper_bounds))
        has_room = upper_bounds > program.lower[-1]
        big_ms[has_room] = upper_bounds[has_room] - program.lower[-1]
        is_left_out = big_ms > LARGEST_M
        big_ms[is_left_out] = 0.0
        row, (shares, most) = (
            np.zeros(program.width),
            chance_row(self.probabilities, form.most_chance),
        )
        program = program.with_columns(np.zeros(len(upper_bounds)), 0.0, 1.0, bool(big_ms.any()))
        program = program.with_rows(np.append(row, shares)[None], -math.inf, most)
        upper = program.upper.copy()
        upper[len(row) :] = big_ms > 0
        return replace(program, upper=upper), big_ms, np.where(is_left_out, math.inf, 0.0)

    def values_at(self, values: Vector, program: Program) -> Vector:
        """`values` has those of the columns before these."""
        costs = self.costs @ values + self.offsets
        parts = [values, costs]
        for measure in self.measures:
            form = measure.formulation(self.probabilities)
            level = form.best_level(costs, self.probabilities)
            excess = np.maximum(costs - level, 0.0)
            parts += [
                np.array([level]),
                excess if form.excess_prices is not None else 1.0 * (excess > 0),
            ]
        return np.clip(np.concatenate(parts), program.lower, program.upper)
