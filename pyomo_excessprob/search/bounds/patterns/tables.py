"""Small integer recourse, written out once as a table.

With the first stage fixed, a recourse often falls into small independent parts. A part sees the
first stage only through a few linear forms, the *tenders*. Each of its patterns has a cost and
needs so much of each tender. The cheapest pattern whose needs are met is its best recourse.

A need may be missed by so much at a price, if a continuous *slack* in that row alone says so.
"""

from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from .... import parameters
from ....problem import Box, Indices, Problem, Scenario, Vector
from ....problem.first_stage import propagate
from ....problem.points import integer_points
from ....tolerances import UNKNOWN

SERVED = 1e-7  # a tender this short still serves, as it would in a solver


@dataclass(frozen=True)
class Slack:
    column: int
    rate: float  # how much of the column makes up for one unit of the tender
    price: float  # for that unit
    reach: float  # the most units


@dataclass(frozen=True)
class Part:
    scenario: int
    columns: Indices
    patterns: Vector  # cheapest first
    costs: Vector
    needs: dict[bytes, Vector]  # by tender, whose largest coefficient is 1
    scales: dict[bytes, float]  # that coefficient in the user's rows
    slacks: dict[bytes, Slack]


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
    slacks: Indices  # part, tender: the column, or -1
    rates: Vector  # likewise, and 0 without a slack
    prices: Vector
    reaches: Vector

    def costs_at(self, patterns: Indices, levels: Vector) -> Vector:
        """With these tenders. Infinite for a pattern that they do not serve."""
        needs, least, prices = self._by_tender
        costs = self.costs[patterns]
        if prices is not None:
            short = np.maximum(needs.take(patterns, axis=1) - levels[:, None], 0.0)
            costs = costs + (prices.take(patterns, axis=1) * short).sum(axis=0)
        is_served = (least.take(patterns, axis=1) <= levels[:, None] + SERVED).all(axis=0)
        return np.where(is_served, costs, np.inf)

    @cached_property
    def _by_tender(self) -> tuple[Vector, Vector, Vector | None]:
        """The needs, those with all the slack used, and its prices. Long rows are far quicker."""
        needs = self.needs.T.copy()
        if not self.reaches.any():
            return needs, needs, None
        reaches, prices = (each[self.part_of].T.copy() for each in (self.reaches, self.prices))
        return needs, needs - reaches, prices


def tabulate(problem: Problem) -> Table | None:
    """None, on all ranks, unless every scenario's recourse is small enough, and integer."""
    comm, size = problem.comm, problem.first_stage.size
    if problem.stages > 2:
        return None
    first_cost = comm.from_root(lambda: _first_cost(problem.scenarios[0]))
    parts = _all_parts(problem, first_cost)
    if comm.any(parts is None) or parts is None:
        return None
    # A first stage that only a slack's price holds back gives the tenders' LP no minimum.
    is_endless = any(slack.reach == np.inf for part in parts for slack in part.slacks.values())
    box = problem.first_stage.tighten(problem.first_stage.box) or problem.first_stage.box
    if comm.any(is_endless and float(box.lowest(first_cost)) < -UNKNOWN):
        return None
    keys = sorted(set(comm.concatenate(list({key for part in parts for key in part.needs}))))
    if not 0 < len(keys) <= parameters.MOST_TENDERS:
        return None
    counts = [len(part.costs) for part in parts]
    starts = np.cumsum([0, *counts[:-1]])
    needs = np.full((sum(counts), len(keys)), -np.inf)
    slacks = np.tile([-1.0, 0.0, 0.0, 0.0], (len(parts), len(keys), 1))
    for part, start, own_slacks in zip(parts, starts, slacks, strict=True):
        for key, slack in part.slacks.items():
            own_slacks[keys.index(key)] = astuple(slack)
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
        slacks[..., 0].astype(int),
        slacks[..., 1] / scales,
        slacks[..., 2] / scales,
        slacks[..., 3] * scales,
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
        is_slack = np.bincount(program.matrix.indices, minlength=program.width) == 1
        is_slack &= (program.cost >= 0) & (program.lower == 0)
        suits = (program.integer | is_slack)[recourse].all() and scenario.cheapest_is_best
        suits &= program.integer[recourse].any()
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
    linking, rows = matrix[:, scenario.shared], matrix[:, columns].any(axis=1)
    columns, continuous = columns[program.integer[columns]], columns[~program.integer[columns]]
    own, linked = matrix[:, columns], np.count_nonzero(linking, axis=1) > 0
    slack_of = {int(abs(matrix[:, column]).argmax()): int(column) for column in continuous}
    if not len(columns) or len(slack_of) < len(continuous) or not linked[list(slack_of)].all():
        return None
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
    slacks: dict[bytes, Slack] = {}
    for row in np.flatnonzero(rows & linked).tolist():
        scale, used = abs(linking[row]).max(), patterns @ own[row]
        for sign, end in ((1.0, program.row_upper[row]), (-1.0, program.row_lower[row])):
            if np.isfinite(end):
                tender = (-sign * linking[row] / scale + 0.0).tobytes()
                if tender in slacks or (row in slack_of and tender in needs):
                    return None
                if (column := slack_of.get(row)) is not None:
                    if (relief := -sign * matrix[row, column] / scale) <= 0:
                        return None
                    price, reach = program.cost[column] / relief, box.upper[column] * relief
                    slacks[tender] = Slack(column, 1 / relief, price, reach)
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
    return Part(index, columns, patterns[kept], costs[kept], needs, scales, slacks)
