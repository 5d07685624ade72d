"""All scenarios in one program."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..problem import Indices, Program, Scenario, Vector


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
            upper[k] = risk.ceiling - offset
    scale = scenario.mean_weight
    weighted = replace(program, cost=scale * program.cost, offset=scale * program.offset)
    extended = weighted.with_columns([risks[k].weight for k in priced], 0.0, 1.0, integer=True)
    return extended.with_rows(rows, -np.inf, upper) if risks else extended


class ExtensiveForm:
    """The expectation of one program per scenario, with a single column for a shared variable.

    Each program starts with its scenario's columns, and may have more.
    """

    def __init__(self, scenarios: Sequence[Scenario], programs: Sequence[Program]):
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

    def split(self, values: Vector) -> list[Vector]:
        """Each scenario's solution."""
        values = self.program.rounded(np.clip(values, self.program.lower, self.program.upper))
        return [values[c[:width]] for c, width in zip(self.columns, self._widths, strict=True)]

    def join(self, solutions: Sequence[Vector]) -> Vector:
        """The other way: each solution has all the columns of its program."""
        values = np.zeros(self.program.width)
        for columns, solution in zip(self.columns, solutions, strict=True):
            values[columns] = solution
        return values

    def cap_first_indicators(self, probabilities: Sequence[float], cap: float) -> None:
        """Scaled up, so that the solver's tolerance is no scenario's probability."""
        row, scale = np.zeros((1, self.program.width)), 1e4
        row[0, [c[width] for c, width in zip(self.columns, self._widths, strict=True)]] = (
            probabilities
        )
        self.program = self.program.with_rows(scale * row, -np.inf, scale * cap)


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
