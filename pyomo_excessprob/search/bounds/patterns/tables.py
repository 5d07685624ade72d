"""Small pure-integer recourse, written out once as a table.

With the first stage fixed, a recourse often falls into small independent parts. A part sees the
first stage only through a few linear forms, the *tenders*. Each of its patterns has a cost and
needs so much of each tender. The cheapest pattern whose needs are met is its best recourse.
"""

from dataclasses import dataclass

import numpy as np

from .... import parameters
from ....problem import Box, Indices, Problem, Scenario, Vector
from ....problem.first_stage import propagate
from ....problem.points import integer_points


@dataclass(frozen=True)
class Part:
    scenario: int
    columns: Indices
    patterns: Vector  # cheapest first
    costs: Vector
    needs: dict[bytes, Vector]  # by tender, whose largest coefficient is 1
    scales: dict[bytes, float]  # that coefficient in the user's rows


@dataclass(frozen=True)
class Table:
    """All patterns of this rank's scenarios, part after part."""

    tenders: Vector  # one linear form a row
    first_cost: Vector
    parts: list[Part]
    needs: Vector  # pattern, tender
    costs: Vector
    part_of: Indices
    starts: Indices  # each part's first pattern
    scenario_of: Indices  # for each part


def tabulate(problem: Problem) -> Table | None:
    """None, on all ranks, unless every scenario's recourse is small enough and pure integer."""
    comm, size = problem.comm, problem.first_stage.size
    if problem.stages > 2:
        return None
    first_cost = comm.from_root(lambda: _first_cost(problem.scenarios[0]))
    parts = _all_parts(problem, first_cost)
    if comm.any(parts is None) or parts is None:
        return None
    keys = sorted(set(comm.concatenate(list({key for part in parts for key in part.needs}))))
    if not 0 < len(keys) <= parameters.MOST_TENDERS:
        return None
    counts = [len(part.costs) for part in parts]
    starts = np.cumsum([0, *counts[:-1]])
    needs = np.full((sum(counts), len(keys)), -np.inf)
    for part, start in zip(parts, starts, strict=True):
        for key, need in part.needs.items():
            needs[start : start + len(need), keys.index(key)] = need
    # Back in the user's units, so that a tolerance on a tender is no more than that on a row.
    own = [max(part.scales.get(key, 0.0) for part in parts) for key in keys]
    scales = np.max(comm.gather(own), axis=0)
    return Table(
        np.array([np.frombuffer(key) for key in keys]).reshape(len(keys), size) * scales[:, None],
        first_cost,
        parts,
        needs * scales,
        np.concatenate([part.costs for part in parts]),
        np.repeat(np.arange(len(parts)), counts),
        starts,
        np.array([part.scenario for part in parts]),
    )


def _first_cost(scenario: Scenario) -> Vector:
    return scenario.program.cost[scenario.shared]


def _all_parts(problem: Problem, first_cost: Vector) -> list[Part] | None:
    parts: list[Part] = []
    layouts: dict[bytes, list[Indices]] = {}
    listed: dict[bytes, Vector | None] = {}
    tenders: set[bytes] = set()
    patterns = 0
    for index, scenario in enumerate(problem.scenarios):
        program, recourse = scenario.program, scenario.is_recourse
        suits = recourse.any() and program.integer[recourse].all() and scenario.cheapest_is_best
        if not suits or program.width * program.height > parameters.PATTERNS_LARGEST_MATRIX:
            return None
        box: Box | None = Box(program.lower, program.upper)
        if not np.isfinite((program.upper - program.lower)[recourse]).all():
            box = propagate(program, Box(program.lower, program.upper))
        if box is None or not np.array_equal(_first_cost(scenario), first_cost):
            return None
        matrix = program.matrix.toarray()
        uses = (matrix != 0) & recourse
        layout = uses.tobytes() + recourse.tobytes()
        if layout not in layouts:
            from scipy.sparse.csgraph import connected_components  # a tenth of a second

            _, labels = connected_components(uses.T.astype(float) @ uses, directed=False)
            layouts[layout] = [np.flatnonzero(labels == c) for c in np.unique(labels[recourse])]
        for columns in layouts[layout]:
            part = _part(index, scenario, matrix, box, columns, listed)
            if part is None:
                return None
            parts.append(part)
            tenders.update(part.needs)
            patterns += len(part.costs)
        if (
            len(tenders) > parameters.MOST_TENDERS
            or patterns * parameters.MOST_TENDERS > parameters.MOST_NUMBERS
        ):
            return None
    return parts


def _part(
    index: int,
    scenario: Scenario,
    matrix: Vector,
    box: Box,
    columns: Indices,
    listed: dict[bytes, Vector | None],
) -> Part | None:
    program = scenario.program
    own, linking = matrix[:, columns], matrix[:, scenario.shared]
    rows, linked = own.any(axis=1), linking.any(axis=1)
    inner = rows & ~linked
    data = (own[inner], program.row_lower[inner], program.row_upper[inner])
    bounds = Box(box.lower[columns], box.upper[columns])
    key = b"|".join(array.tobytes() for array in (*data, bounds.lower, bounds.upper))
    if key not in listed:
        listed[key] = integer_points(
            bounds, np.ones(len(columns), bool), *data, parameters.MOST_PATTERNS
        )
    patterns = listed[key]
    if patterns is None or len(patterns) == 0:
        return None
    needs: dict[bytes, Vector] = {}
    scales: dict[bytes, float] = {}
    for row in np.flatnonzero(rows & linked):
        scale, used = abs(linking[row]).max(), patterns @ own[row]
        for sign, end in ((1.0, program.row_upper[row]), (-1.0, program.row_lower[row])):
            if np.isfinite(end):
                tender = (-sign * linking[row] / scale + 0.0).tobytes()
                scales[tender] = max(scale, scales.get(tender, 0.0))
                needs[tender] = np.maximum(sign * (used - end) / scale, needs.get(tender, -np.inf))
    costs = patterns @ program.cost[columns]
    order = np.argsort(costs, kind="stable")
    # A pattern is useless if an earlier one needs no more of anything.
    covered = np.tri(len(order), k=-1, dtype=bool)
    for need in needs.values():
        covered &= need[order] <= need[order, None]
    kept = order[~covered.any(axis=1)]
    needs = {tender: need[kept] for tender, need in needs.items()}
    return Part(index, columns, patterns[kept], costs[kept], needs, scales)
