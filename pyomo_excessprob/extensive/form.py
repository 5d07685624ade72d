"""All scenarios in one program."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..problem import Box, Indices, Program, Scenario, Vector
from ..problem.switches import chance_row
from .measures import MeasureColumns


def with_indicators(scenario: Scenario, big_ms: Sequence[float | None]) -> Program:
    """The scenario's term of the objective, with one more row for each risk.

    A risk with a big M also gets a binary column, in the order of the risks. The row of one
    without is free, until someone bounds it.
    """
    program, risks = scenario.program, scenario.risks
    priced = [k for k, big_m in enumerate(big_ms) if big_m is not None]
    rows = np.zeros((len(risks), program.width + len(priced)))
    upper = np.full(len(risks), np.inf)
    for k, risk in enumerate(risks):
        rows[k, : program.width], offset = scenario.expression(risk)
        if (big_m := big_ms[k]) is not None:
            rows[k, program.width + priced.index(k)] = -big_m
            upper[k] = risk.bound_threshold - offset
    scale = scenario.mean_weight
    weighted = replace(program, cost=scale * program.cost, offset=scale * program.offset)
    extended = weighted.with_columns([risks[k].weight for k in priced], 0.0, 1.0, integer=True)
    return extended.with_rows(rows, -np.inf, upper) if risks else extended


class ExtensiveForm:
    """The expectation of one program per scenario, with a single column for a shared variable.

    Each program starts with its scenario's columns, and may have more.
    """

    def __init__(self, scenarios: Sequence[Scenario], programs: Sequence[Program]):
        self._scenarios = scenarios
        self._measures: MeasureColumns | None = None
        self._probabilities = np.array([scenario.probability for scenario in scenarios])
        self._widths = [scenario.program.width for scenario in scenarios]
        self.columns, width = _number_columns(scenarios, programs)
        cost, integer = np.zeros(width), np.zeros(width, dtype=bool)
        lower, upper = np.full(width, -np.inf), np.full(width, np.inf)
        offset, blocks = 0.0, []
        for scenario, part, columns in zip(scenarios, programs, self.columns, strict=True):
            cost[columns] += scenario.probability * part.cost
            offset += scenario.probability * part.offset
            lower[columns] = np.maximum(lower[columns], part.lower)
            upper[columns] = np.minimum(upper[columns], part.upper)
            integer[columns] |= part.integer
            entries = (part.matrix.data, columns[part.matrix.indices], part.matrix.indptr)
            blocks.append(sparse.csr_array(entries, shape=(part.height, width)))
        self.program = Program(
            cost,
            sparse.vstack(blocks, format="csr"),
            np.concatenate([part.row_lower for part in programs]),
            np.concatenate([part.row_upper for part in programs]),
            lower,
            upper,
            integer,
            offset,
        )
        for k, switch in enumerate(scenarios[0].switches):
            if switch.risk.cap is not None:
                self._cap([scenario.switches[k].column for scenario in scenarios], switch.risk.cap)

    def split(self, values: Vector) -> list[Vector]:
        """Each scenario's solution."""
        values = self.program.rounded(np.clip(values, self.program.lower, self.program.upper))
        return [values[c[:width]] for c, width in zip(self.columns, self._widths, strict=True)]

    def join(self, solutions: Sequence[Vector]) -> Vector:
        """The other way: each solution has all the columns of its program."""
        values = np.zeros(self.program.width)
        for columns, solution in zip(self.columns, solutions, strict=True):
            values[columns] = solution
        if self._measures is None:
            return values
        return self._measures.values_at(values[: self._measures.costs.shape[1]], self.program)

    def tie(self, cap: float | None = None, span: Box | None = None) -> None:
        """Add the rest of the objective: the prices of switches, the measures, and a cap on the
        programs' first indicators. A measure with indicators needs the `span` of the costs.
        """
        scenarios, cost = self._scenarios, self.program.cost.copy()
        for scenario, columns in zip(scenarios, self.columns, strict=True):
            for switch in scenario.switches:
                cost[columns[switch.column]] += scenario.probability * switch.risk.weight
        self.program = replace(self.program, cost=cost)
        if cap is not None:
            self._cap(self._widths, cap)
        if scenarios[0].measures:
            used = [np.flatnonzero(scenario.program.cost) for scenario in scenarios]
            entries = (
                np.concatenate(
                    [s.program.cost[own] for s, own in zip(scenarios, used, strict=True)]
                ),
                np.concatenate([c[own] for c, own in zip(self.columns, used, strict=True)]),
                np.cumsum([0, *map(len, used)]),
            )
            costs = sparse.csr_array(entries, shape=(len(scenarios), self.program.width))
            offsets = np.array([scenario.program.offset for scenario in scenarios])
            self._measures = MeasureColumns(
                scenarios[0].measures, self._probabilities, costs, offsets
            )
            self.program = self._measures.added_to(self.program, span)

    def _cap(self, binaries: Sequence[int], cap: float) -> None:
        """`binaries` has a column of each scenario's program."""
        row, (shares, most) = np.zeros(self.program.width), chance_row(self._probabilities, cap)
        row[[c[own] for c, own in zip(self.columns, binaries, strict=True)]] = shares
        self.program = self.program.with_rows(row[None], -np.inf, most)


def has_moving_levels(scenario: Scenario) -> bool:
    """Whether a measure has indicators."""
    return any(m.formulation(np.ones(1)).excess_prices is None for m in scenario.measures)


def _number_columns(
    scenarios: Sequence[Scenario], programs: Sequence[Program]
) -> tuple[list[Indices], int]:
    node_columns: dict[str, Indices] = {}
    numbering: list[Indices] = []
    width = 0
    for scenario, program in zip(scenarios, programs, strict=True):
        columns = np.full(program.width, -1, dtype=np.int32)
        for node in scenario.path:
            if node.name not in node_columns:
                node_columns[node.name] = np.arange(width, width + len(node.columns))
                width += len(node.columns)
            columns[node.columns] = node_columns[node.name]
        own = np.flatnonzero(columns < 0)
        columns[own] = np.arange(width, width + len(own))
        width += len(own)
        numbering.append(columns)
    return numbering, width
