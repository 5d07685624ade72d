"""A digest that tells one problem from another, on any number of ranks."""

import hashlib
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from .problem import Problem
from .scenario import Scenario


def fingerprint(problem: Problem, cap: float | None) -> str:
    digests = problem.comm.concatenate([_digest(scenario) for scenario in problem.scenarios])
    shared = repr((problem.first_stage.nodes, cap, problem.maximize, float(problem.mean_weight)))
    first = problem.scenarios[0]
    more = [
        *first.measures,
        *((r.name, r.cap) for r in first.risks if r.cap is not None and not r.capped),
    ]
    shared += repr(more) if more else ""
    return hashlib.sha256(b"".join(digests) + shared.encode()).hexdigest()


def _bytes(values: ArrayLike) -> bytes:
    """To 12 digits: sums taken in another order differ in their last."""
    fraction, exponent = np.frexp(np.asarray(values, dtype=float))
    return (np.ldexp(np.round(fraction * 2.0**40), exponent - 40) + 0.0).astype("<f8").tobytes()


def _digest(scenario: Scenario) -> bytes:
    """The order of rows and columns does not count: loops over Python sets change it."""
    program, order = scenario.program, scenario.name_order
    matrix = program.matrix[:, order].sorted_indices()
    columns, values = matrix.indices.astype("<i8").tobytes(), _bytes(matrix.data)
    ends = _bytes(np.column_stack([program.row_lower, program.row_upper]))
    starts = (8 * matrix.indptr).tolist()
    rows = [
        columns[start:end] + values[start:end] + ends[16 * row : 16 * row + 16]
        for row, (start, end) in enumerate(pairwise(starts))
    ]
    parts = [repr((scenario.name, [node.name for node in scenario.path])).encode(), *sorted(rows)]
    parts += [
        _bytes(each[order])
        for each in (program.cost, program.lower, program.upper, program.integer)
    ]
    parts.append(_bytes([program.offset, scenario.probability]))
    for risk in scenario.risks:
        coefficients, offset = scenario.expression(risk)
        parts.append(
            _bytes([risk.threshold, risk.limit, risk.weight, offset, *coefficients[order]])
        )
    return hashlib.sha256(b"".join(b"%d:%b" % (len(part), part) for part in parts)).digest()


def checksum(problem: Problem) -> float:
    """Of what the scenarios differ in, whatever the order of their rows and columns.

    What all have alike cancels out, and so do the first stage's bounds, which `fix` moves.
    """
    parts = []
    for batch in problem.scenarios.batches:
        tables = [batch.table(name) for name in ("cost", "row_lower", "row_upper", "entries")]
        tables += [batch.table(end)[:, batch.kind.is_recourse] for end in ("lower", "upper")]
        sums = (np.where(np.isfinite(table), table, 0.0).sum(axis=1) for table in tables)
        parts.append(sum(sums, batch.full_table("offset")[:, 0]))
    totals = np.concatenate(problem.comm.gather(np.concatenate(parts)))
    return float(f"{(totals - totals[0]) @ np.cos(np.arange(len(totals))):.10g}")
