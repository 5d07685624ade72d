"""New units for the rows, the continuous columns and the costs that need them.

Every unit is a power of two, so scaling changes no digit of any number.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..parallel.communicator import Communicator
from ..problem import Indices, Problem, Program, Scenario, Units, Vector, stacked
from ..tolerances import LARGEST_ENTRY
from .magnitudes import Estimator, log_sizes, low_medians, minima

# Logarithms to base 2: a magnitude outside the range is brought to the figure after it.
_COLUMNS, _ROWS = (-3, 1, 14, 10), (-1, 2, 17, 10)
_CAUTION = 6  # how far above its least estimate a magnitude is believed, in scaling down


def scaled(problem: Problem) -> tuple[list[Scenario], Units]:
    """All ranks call this together. They get the problem's own list if nothing is to be scaled."""
    scenarios, comm, size = problem.scenarios, problem.comm, problem.first_stage.size
    if comm.any(not _is_ordinary(scenarios)):
        rows, columns, first_stage = _units(scenarios, problem.slots, size, comm)
    else:
        rows = columns = [None] * len(scenarios)
        first_stage = np.ones(size)
    pairs = zip(scenarios, rows, columns, strict=True)
    result, worth = _with_levels_scaled([in_units(*each) for each in pairs], comm)
    is_same = all(new is old for new, old in zip(result, scenarios, strict=True))
    units = Units(worth, first_stage, tuple(columns))
    return scenarios if is_same else result, units


def scale_alone(scenario: Scenario) -> Scenario:
    """For proofs about one scenario: its columns have new units, and its levels the user's."""
    return in_units(scenario, *units_alone(scenario))


def units_alone(scenario: Scenario) -> tuple[Vector | None, Vector | None]:
    """Of its rows and its columns. None if it needs none."""
    if _is_ordinary([scenario]):
        return None, None
    count = len(scenario.shared)
    rows, columns, _ = _units([scenario], [np.arange(count)], count, Communicator())
    return rows[0], columns[0]


def _is_ordinary(scenarios: list[Scenario]) -> bool:
    """A quick look, which spares most models the estimate."""
    distinct = {id(s.program.matrix): s.program for s in scenarios}
    whole = stacked(list(distinct.values()))
    sizes, is_real = abs(whole.matrix.data), ~whole.integer[whole.matrix.indices]
    starts = whole.matrix.indptr[:-1][np.diff(whole.matrix.indptr) > 0]
    costs = abs(np.concatenate([s.program.cost[~s.program.integer] for s in scenarios]))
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
    scenarios: list[Scenario], slots: list[np.ndarray], size: int, comm: Communicator
) -> tuple[list[Vector | None], list[Vector | None], Vector]:
    """Of each scenario's rows and columns, and of the first stage.

    Scenarios that have one matrix get the same, and so can still share their cuts.
    """
    families: defaultdict[bytes, list[int]] = defaultdict(list)
    for index, (scenario, places) in enumerate(zip(scenarios, slots, strict=True)):
        matrix, integer = scenario.program.matrix, scenario.program.integer
        arrays = (matrix.data, matrix.indices, matrix.indptr, integer, scenario.shared, places)
        families[b"|".join(array.tobytes() for array in arrays)].append(index)
    members = list(families.values())
    programs = [[scenarios[index].program for index in each] for each in members]
    hulls = [_picking(_largest, each) for each in programs]
    whole, starts = stacked(hulls), np.cumsum([0, *(hull.width for hull in hulls)])
    shared = np.concatenate(
        [scenarios[m[0]].shared + at for m, at in zip(members, starts, strict=False)]
    )
    places = np.concatenate([slots[each[0]] for each in members]).astype(int)
    estimator = Estimator(whole, stacked([_picking(_smallest, each) for each in programs]))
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
    row_units: list[Vector | None] = [None] * len(scenarios)
    column_units = list(row_units)
    heights = np.cumsum([hull.height for hull in hulls])
    parts = zip(members, np.split(rows, heights), np.split(columns, starts[1:]), strict=False)
    for each, own_rows, own_columns in parts:
        for index in each if (own_rows != 1).any() or (own_columns != 1).any() else ():
            row_units[index], column_units[index] = own_rows, own_columns
    return row_units, column_units, first_stage


def _least_units(program: Program, columns: Vector) -> Vector:
    """A row is not scaled up so far that a solver refuses its largest entry."""
    matrix, largest = program.matrix, np.full(program.height, np.finfo(float).eps)
    np.maximum.at(largest, program.entry_rows, abs(matrix.data) * columns[matrix.indices])
    return np.minimum(np.exp2(np.ceil(np.log2(largest / LARGEST_ENTRY))), 1.0)


def _largest(ends: Vector) -> Indices:
    return abs(ends).argmax(axis=0)


def _smallest(ends: Vector) -> Indices:
    return np.where(ends == 0, np.inf, abs(ends)).argmin(axis=0)


def _picking(choose: Callable[[Vector], Indices], programs: list[Program]) -> Program:
    """One program, with each bound from the one that is chosen for it."""

    def picked(name: str) -> Vector:
        ends = np.array([getattr(program, name) for program in programs])
        return ends[choose(ends), np.arange(ends.shape[1])]

    if len(programs) == 1:
        return programs[0]
    lower, upper, low, high = map(picked, ("lower", "upper", "row_lower", "row_upper"))
    return replace(programs[0], lower=lower, upper=upper, row_lower=low, row_upper=high)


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


def _with_levels_scaled(
    scenarios: list[Scenario], comm: Communicator
) -> tuple[list[Scenario], float]:
    """The cost, and each expression that a block watches. Also returns the objective's unit."""
    cost = _unit_for([scenario.program.cost for scenario in scenarios], comm)
    others = [
        _unit_for([x for s in scenarios if (x := s.risks[k].coefficients) is not None], comm)
        for k in range(len(scenarios[0].risks))
    ]
    if {cost, *others} == {1.0}:
        return scenarios, cost
    # Where large costs have a tiny weight, the objective is not large.
    weight = scenarios[0].mean_weight + sum(measure.weight for measure in scenarios[0].measures)
    worth = min(cost, 2.0 ** max(math.floor(math.log2(cost * weight)), 0)) if weight else 1.0

    def convert(scenario: Scenario) -> Scenario:
        program, pairs = scenario.program, zip(scenario.risks, others, strict=True)
        return replace(
            scenario,
            mean_weight=scenario.mean_weight * cost / worth,
            measures=tuple(measure.in_units(cost, worth) for measure in scenario.measures),
            program=replace(program, cost=program.cost / cost, offset=program.offset / cost),
            risks=tuple(r.in_units(cost if r.on_cost else unit, worth) for r, unit in pairs),
        )

    return [convert(scenario) for scenario in scenarios], worth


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
