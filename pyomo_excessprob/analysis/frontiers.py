"""The efficient frontier: the cheapest plan under ever lower caps on the probability."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError, some_of
from ..options import Options
from ..presolve.switches import with_caps
from ..problem import Problem, Scenario, Solutions
from ..result import Result, Status, Stop
from ..runner.building import Source
from ..runner.infeasibility import with_conflict
from ..runner.job import Job, run_on_all_ranks
from ..runner.memory import Memory
from ..runner.session import Session
from ..runner.summary import summarise
from ..search.search import Search
from ..search.state.run import Run
from ..text import number
from .plans import SavedPlan
from .records import Frontier

_NOT_HERE = (
    "weight",
    "mean_weight",
    "EF",
    "rounding_spoke",
    "checkpoint",
    "write_failed",
    "measures",
)


def trace(
    source: Source,
    options: dict[str, Any],
    most: int | None,
    started: float,
    start: SavedPlan | None = None,
    memory: Memory | None = None,
) -> Frontier:
    if unwanted := [name for name in _NOT_HERE if options.get(name)]:
        raise InputError(f"{unwanted[0]} does not apply to a frontier. Leave it out.")
    if most is not None and most < 1:
        raise InputError(f"The limit on points is {most}; give one or more.")
    defaults: dict[str, Any] = {"rel_gap": 1e-6}
    if options.get("threshold") is not None:
        defaults["max_probability"] = 1.0
    given = Options.of(defaults | options)
    suggest = start.start_in if start else None
    job = Job(source, given, started, adapt=_unweighted, suggest=suggest, memory=memory or Memory())
    try:
        return run_on_all_ranks(job, partial(_trace, most=most))
    except Stop as stop:
        return Frontier([], [], stop.status, complete=False)


def _unweighted(scenario: Scenario) -> Scenario:
    risks = tuple(replace(risk, weight=0.0) for risk in scenario.risks)
    if risks and risks[0].cap is None:
        risks = (replace(risks[0], cap=1.0), *risks[1:])
    return replace(scenario, mean_weight=1.0, risks=risks)


def _trace(session: Session, most: int | None) -> Frontier:
    if not session.problem.scenarios[0].risks:
        raise InputError("There is no probability to trade. Give a threshold, or add a block.")
    session.switch()
    run, step = session.start(), _step(session.problem)
    search = Search(run, session.oracle, for_lower_caps=True)
    session.take_up(run)
    sign = -1 if session.problem.maximize else 1
    points: list[Result] = []
    costs: list[float] = []
    solutions: list[Solutions] = []
    status, message = search.solve(), ""
    while True:
        is_settled = run.incumbent.plan is not None and status in (Status.OPTIMAL, Status.STALLED)
        if not is_settled and points:
            break
        point = summarise(run, status, session.solver)
        if point.expected_cost is None or point.excess_probability is None:
            is_infeasible = point.status is Status.INFEASIBLE and run.objective.cap == 1
            message = (with_conflict(point, run) if is_infeasible else point).message
            break
        cost, chance = sign * point.expected_cost, point.excess_probability
        while costs and cost <= costs[-1] + 1e-9 * (1 + abs(cost)):  # as cheap, and safer
            del points[-1], costs[-1], solutions[-1]
        if len(points) == most:  # only now is the last one known to be efficient
            status = Status.NODE_LIMIT
            break
        points.append(point)
        costs.append(cost)
        session.adopt(run.incumbent.plan)
        solutions.append(session.solutions)
        run.note(
            f"Point {len(points)}: mean {number(point.expected_cost)}, "
            f"probability {chance:.6g}, after {point.seconds:.1f} s"
        )
        if not is_settled or chance < step:
            break
        if run.objective.cap is None:  # it is a row over switches, and so a new problem
            run, session.scope = _under(run, chance - step), None
            status = Search(run, session.oracle).solve()
        else:
            status = search.solve_under(chance - step)
    complete = (
        bool(points)
        and (is_settled or status is Status.INFEASIBLE)
        and status is not Status.NODE_LIMIT
    )
    if complete:
        is_proved = all(point.status is Status.OPTIMAL for point in points)
        status = Status.OPTIMAL if is_proved else Status.STALLED
    elif points:
        message = (
            "The search stopped early, so there may be safer plans than these. "
            "The weights compare these points only, and may prefer such a plan."
        )
    if unproved := [n for n, p in enumerate(points[::sign], 1) if p.status is not Status.OPTIMAL]:
        message += f" Point {some_of(unproved)} is not proved: a plan may beat it by up to its gap."
    weights = _weights(costs, [point.excess_probability or 0.0 for point in points])
    result = Frontier(points[::sign], weights[::sign], status, complete, message.strip())
    session.reported = solutions[::sign]
    run.note(table(result))
    return result


def _under(run: Run, cap: float) -> Run:
    problem = with_caps(run.problem, {run.problem.scenarios[0].risks[0].name: cap})
    lower = Run(problem, run.options, run.limits.started, run.history.observer)
    lower.history.bounds = dict(run.history.bounds)
    return lower


def _step(problem: Problem) -> float:
    """No two probabilities of excess lie closer than this, or it does not matter."""
    probabilities = np.array(problem.comm.concatenate([*set(problem.probabilities.tolist())]))
    least = probabilities[probabilities > 0].min()
    multiples = probabilities / least
    is_grid = abs(multiples - multiples.round()).max() < 1e-9
    return max(float(least) * (1 - 1e-6), 1e-8) if is_grid else 1e-7


def _weights(costs: list[float], chances: list[float]) -> list[list[float | None] | None]:
    """Costs rise and chances fall. A point is picked between the rates of its dearest trades."""
    ranges: list[list[float | None] | None] = []
    for own, (cost, chance) in enumerate(zip(costs, chances, strict=True)):
        rates = [
            (c - cost) / (chance - p) if p != chance else math.nan
            for c, p in zip(costs, chances, strict=True)
        ]
        low, high = max(rates[:own], default=0.0), min(rates[own + 1 :], default=math.inf)
        is_picked = low <= high * (1 + 1e-9)
        ranges.append([low, max(low, high) if high < math.inf else None] if is_picked else None)
    return ranges


def table(result: Frontier) -> str:
    lines, rows = ["", f"Status  {result.status.value}"], result._table()
    if rows:
        width = len(rows[0][2])
        lines += ["", *(f"{a:>5} {b:>17}  {c:>{width}}  {d}" for a, b, c, d in rows)]
    return "\n".join(lines + (["", result.message] if result.message else []))
