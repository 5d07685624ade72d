"""New units for the rows, the continuous columns and the costs that need them.

Every unit is a power of two, so scaling changes no digit of any number.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..parallel.communicator import Communicator
from ..problem import Batch, Indices, Problem, Program, Scenario, Scenarios, Units, Vector
from ..tolerances import LARGEST_ENTRY
from .magnitudes import Estimator, log_sizes, low_medians, minima
from .matrix_families import MatrixFamilies

# Logarithms to base 2: a magnitude outside the range is brought to the figure after it.
_COLUMNS, _ROWS = (-3, 1, 14, 10), (-1, 2, 17, 10)
_CAUTION = 6  # how far above its least estimate a magnitude is believed, in scaling down


def scaled(problem: Problem) -> tuple[Scenarios, Units]:
    """All ranks call this together. They get the problem's own list if nothing is to be scaled."""
    scenarios, comm, size = problem.scenarios, problem.comm, problem.first_stage.size
    columns, first_stage = None, np.ones(size)
    if comm.any(not _is_ordinary(scenarios.stacked)):
        units, first_stage = _units(scenarios, problem.slots, size, comm)
        if any((own != 1).any() for pair in units for own in pair):
            pairs = list(zip(scenarios.batches, units, strict=True))
            each = [np.broadcast_to(own, (len(b), own.shape[1])).ravel() for b, (_, own) in pairs]
            columns = scenarios.split(np.concatenate(each))
            scenarios = Scenarios(new for b, own in pairs for new in _batch_in_units(b, *own))
    scenarios, worth = _with_levels_scaled(scenarios, comm)
    return scenarios, Units(worth, first_stage, columns)


def scale_alone(scenario: Scenario) -> Scenario:
    """For proofs about one scenario: its columns have new units, and its levels the user's."""
    return in_units(scenario, *units_alone(scenario))


def units_alone(scenario: Scenario) -> tuple[Vector | None, Vector | None]:
    """Of its rows and its columns. None if it needs none."""
    if _is_ordinary(scenario.program):
        return None, None
    count, alone = len(scenario.shared), Scenarios.of([scenario])
    [(rows, columns)], _ = _units(alone, [np.arange(count)], count, Communicator())
    return (rows[0], columns[0]) if (rows != 1).any() or (columns != 1).any() else (None, None)


def _is_ordinary(whole: Program) -> bool:
    """A quick look, which spares most models the estimate."""
    sizes, is_real = abs(whole.matrix.data), ~whole.integer[whole.matrix.indices]
    starts = whole.matrix.indptr[:-1][np.diff(whole.matrix.indptr) > 0]
    costs = abs(whole.cost[~whole.integer])
    ends = np.concatenate([whole.row_lower, whole.row_upper, whole.lower, whole.upper])
    ends = abs(ends[np.isfinite(ends) & (ends != 0)])
    return bool(
        sizes.min(initial=1.0) >= 1e-4
        and sizes[is_real].max(initial=1.0) <= 4e3
        and np.maximum.reduceat(sizes, starts).min(initial=1.0) >= 0.1
        and np.minimum.reduceat(sizes, starts).max(initial=1.0) <= 1e5
        and costs[costs > 0].min(initial=1.0) >= 1e-5
        and costs.max(initial=1.0) <= 1e6
        and (ends < 1e-2).sum() <= 0.1 * len(ends)
    )


def _units(
    scenarios: Scenarios, slots: Sequence[Indices], size: int, comm: Communicator
) -> tuple[list[tuple[Vector, Vector]], Vector]:
    """Of each batch's rows and columns, as tables like its own, and of the first stage.

    Scenarios that have one matrix get the same, and so can still share their cuts.
    """
    families = MatrixFamilies(scenarios, slots)
    whole, shared, places = families.widest.stacked, families.widest.shared, families.slots
    estimator = Estimator(whole, families.narrowest.stacked)
    pinned = np.full(whole.width, np.nan)
    alone = estimator.estimate(pinned)
    mine = (places, alone.columns[shared], alone.least_columns[shared], whole.integer[shared])
    where, sizes, least, integer = map(np.concatenate, zip(*comm.gather(mine), strict=True))
    agreed = low_medians(where, sizes, size)
    first_stage = _to_units(agreed, minima(where, least, size), _COLUMNS)
    first_stage[where[integer]] = 1.0
    pinned[shared] = agreed[places]
    found = estimator.estimate(pinned)
    columns = np.where(whole.integer, 1.0, _to_units(found.columns, found.least_columns, _COLUMNS))
    columns[shared] = first_stage[places]
    rows = np.maximum(_to_units(found.rows, found.least_rows, _ROWS), _least_units(whole, columns))
    return families.by_batch(rows, columns), first_stage


def _least_units(program: Program, columns: Vector) -> Vector:
    """A row is not scaled up so far that a solver refuses its largest entry."""
    matrix, largest = program.matrix, np.full(program.height, np.finfo(float).eps)
    np.maximum.at(largest, program.entry_rows, abs(matrix.data) * columns[matrix.indices])
    return np.minimum(np.exp2(np.ceil(np.log2(largest / LARGEST_ENTRY))), 1.0)


def _to_units(sizes: Vector, least: Vector, targets: tuple[int, int, int, int]) -> Vector:
    low, raised, high, lowered = targets
    sure = np.fmin(sizes, least + _CAUTION)
    exponents = np.where(sizes < low, sizes - raised, np.where(sure > high, sure - lowered, 0.0))
    return np.exp2(np.floor(exponents))


def in_units(scenario: Scenario, rows: Vector | None, columns: Vector | None) -> Scenario:
    if rows is None or columns is None:
        return scenario
    old = scenario.program
    data = old.matrix.data * columns[old.matrix.indices] / rows[old.entry_rows]
    program = replace(
        old,
        cost=old.cost * columns,
        matrix=sparse.csr_array((data, old.matrix.indices, old.matrix.indptr), old.matrix.shape),
        row_lower=old.row_lower / rows,
        row_upper=old.row_upper / rows,
        lower=old.lower / columns,
        upper=old.upper / columns,
    )
    risks = tuple(
        risk
        if risk.coefficients is None
        else replace(risk, coefficients=risk.coefficients * columns)
        for risk in scenario.risks
    )
    return replace(scenario, program=program, risks=risks)


def _batch_in_units(batch: Batch, rows: Vector, columns: Vector) -> list[Batch]:
    if (rows == 1).all() and (columns == 1).all():
        return [batch]
    if (columns != columns[0]).any() and not all(risk.on_cost for risk in batch.kind.risks):
        members = map(batch.member, range(len(batch)))  # each gets its own coefficients
        return list(map(Batch.of, map(in_units, members, rows, columns)))
    program, table = batch.kind.program, batch.table
    tables = {name: table(name) / rows for name in ("row_lower", "row_upper")}
    tables |= {name: table(name) / columns for name in ("lower", "upper")}
    factors = columns[:, program.matrix.indices] / rows[:, program.entry_rows]
    tables |= {"cost": table("cost") * columns, "entries": table("entries") * factors}
    kind = in_units(batch.kind, rows[0], columns[0])
    return [replace(batch, kind=kind, tables={**batch.tables, **tables}).settled()]


def _with_levels_scaled(scenarios: Scenarios, comm: Communicator) -> tuple[Scenarios, float]:
    """The cost, and each expression that a block watches. Also returns the objective's unit."""
    cost = _unit_for([batch.table("cost").ravel() for batch in scenarios.batches], comm)
    others = [
        _unit_for([x for s in scenarios.kinds if (x := s.risks[k].coefficients) is not None], comm)
        for k in range(len(scenarios[0].risks))
    ]
    if {cost, *others} == {1.0}:
        return scenarios, cost
    # Where large costs have a tiny weight, the objective is not large.
    weight = scenarios[0].mean_weight + sum(measure.weight for measure in scenarios[0].measures)
    worth = min(cost, 2.0 ** max(math.floor(math.log2(cost * weight)), 0)) if weight else 1.0

    def convert(batch: Batch) -> Batch:
        kind, pairs = batch.kind, zip(batch.kind.risks, others, strict=True)
        kind = replace(
            kind,
            mean_weight=kind.mean_weight * cost / worth,
            measures=tuple(measure.in_units(cost, worth) for measure in kind.measures),
            risks=tuple(r.in_units(cost if r.on_cost else unit, worth) for r, unit in pairs),
        )
        tables = {name: batch.table(name) / cost for name in ("cost", "offset")}
        return replace(batch, kind=kind, tables={**batch.tables, **tables}).settled()

    return Scenarios(map(convert, scenarios.batches)), worth


def _unit_for(expressions: list[Vector], comm: Communicator) -> float:
    """Small coefficients are raised as far as the large ones allow. Large ones fall if all are."""
    sizes = log_sizes(np.concatenate([np.zeros(0), *expressions]))
    ends = comm.gather(
        (np.fmin.reduce(sizes, initial=np.inf), np.fmax.reduce(sizes, initial=-np.inf))
    )
    low, high = min(end[0] for end in ends), max(end[1] for end in ends)
    if high == -math.inf:
        return 1.0
    if low > 17:
        return 2.0 ** math.floor(low - 10)
    if high < -3 or low < -14:
        return 2.0 ** min(math.ceil(max(low, high - 20)), 0)
    return 1.0
