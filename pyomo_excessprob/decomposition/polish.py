"""A better first stage for the same integer recourse, clear of the thresholds' edge."""

from dataclasses import replace

import numpy as np

from ..extensive import ExtensiveForm
from ..problem import Program, Scenario, Vector
from ..solvers import Highs, Request
from .progress import CAP_SLACK, Progress

_MOST_ENTRIES = 2_000_000  # the LP is solved on one rank


def polish(
    progress: Progress, solutions: list[Vector], costs: Vector | None = None
) -> Vector | None:
    """The solutions need not agree on the first stage, nor be feasible together, nor meet the cap.

    `costs` stand in for theirs in choosing which scenarios to hold to a capped threshold.
    """
    problem = progress.problem
    pairs = list(zip(problem.scenarios, solutions, strict=True))
    if problem.comm.total(sum(s.program.matrix.nnz for s in problem.scenarios)) > _MOST_ENTRIES:
        return None
    first_stage = problem.first_stage
    points = [problem.spread_out(i, x[s.shared]) for i, (s, x) in enumerate(pairs)]
    agreed = first_stage.program.rounded(problem.average(np.array(points)))
    held = _held_for_the_cap(
        progress, np.array([s.cost(x) for s, x in pairs]) if costs is None else costs
    )
    # First try to keep every threshold within reach, then only those that are kept already.
    for generous in (True, False):
        parts = [
            (
                replace(s, column_names=(), risks=()),
                _restricted(s, x, agreed[slots], generous, hold),
                slots,
            )
            for (s, x), slots, hold in zip(pairs, problem.slots, held, strict=True)
        ]
        request = replace(progress.request(), watch=None)
        point = problem.comm.on_root(parts, lambda all_: _solve(all_, first_stage.size, request))  # noqa: B023
        if point is not None:
            return first_stage.box.clip(first_stage.program.rounded(point))
        near = any(r.aim < s.level(r, x) <= r.reach for s, x in pairs for r in s.risks)
        if not problem.comm.any(near):
            break
    return None


def _held_for_the_cap(progress: Progress, costs: Vector) -> list[bool]:
    """All scenarios but those furthest past their threshold, as many as the cap lets go."""
    problem = progress.problem
    if progress.cap is None:
        return [False] * len(costs)
    mine = [
        (s.risks[0].threshold - cost, s.probability)
        for s, cost in zip(problem.scenarios, costs, strict=True)
    ]
    room, probabilities = np.array(problem.comm.concatenate(mine)).T
    order = np.argsort(room, kind="stable")
    held = np.empty(len(order), dtype=bool)
    held[order] = probabilities[order].cumsum() > progress.cap + CAP_SLACK
    return held[problem.start :][: len(costs)].tolist()


def _restricted(
    scenario: Scenario, solution: Vector, agreed: Vector, generous: bool, hold: bool
) -> Program:
    program, values = scenario.program, solution.copy()
    values[scenario.shared] = agreed
    program = replace(
        program.relaxed(),
        lower=np.where(program.integer, values, program.lower),
        upper=np.where(program.integer, values, program.upper),
    )
    rows, ends = [], []
    for risk in scenario.risks:
        level = scenario.level(risk, solution)
        is_kept = risk.weight > 0 and level <= (risk.reach if generous else risk.limit)
        if is_kept or (risk.capped and hold):
            coefficients, offset = scenario.expression(risk)
            rows.append(coefficients)
            ends.append(
                (risk.aim if generous or level > risk.limit else max(risk.aim, level)) - offset
            )
    return program.with_rows(np.array(rows), -np.inf, ends) if rows else program


def _solve(
    parts: list[tuple[Scenario, Program, np.ndarray]], size: int, request: Request
) -> Vector | None:
    form = ExtensiveForm([part[0] for part in parts], [part[1] for part in parts])
    values = Highs().load(form.program).solve(request).values
    if values is None:
        return None
    point = np.zeros(size)
    for (scenario, _, slots), solution in zip(parts, form.split(values), strict=True):
        point[slots] = solution[scenario.shared]
    return point
