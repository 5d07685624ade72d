"""The efficient frontier: the cheapest plan under ever lower caps on the probability."""

import math
import os
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from ..errors import InputError, some_of
from ..modeling import PyomoSource
from ..options import Keywords, Options
from ..presolve.switches import with_caps
from ..problem import Problem, Scenario
from ..result import Result, Status, Stop
from ..runner.building import Source
from ..runner.job import Job, run_on_all_ranks
from ..runner.session import Session
from ..runner.summary import summarise
from ..search.search import Search
from ..search.state.run import Run
from ..text import number
from .records import Frontier, written

_NOT_HERE = (
    "weight",
    "mean_weight",
    "EF",
    "rounding_spoke",
    "checkpoint",
    "write_failed",
    "measures",
)


def frontier(
    scenario_creator: Callable[..., Any],
    scenario_names: Iterable[str],
    scenario_creator_kwargs: Mapping[str, Any] | None = None,
    *,
    max_points: int | None = None,
    json: str | os.PathLike[str] | None = None,
    **options: Unpack[Keywords],
) -> Frontier:
    """Every efficient pair of expected cost and probability, with its plan.

    The probability is that of `threshold`, or of the scenarios' first block; weights are ignored.
    The search starts from the cheapest plan, and keeps what it has when it is stopped.

    Args:
        max_points: Stop after so many.
        json: A file to write the frontier to.
        **options: As in `solve`. The time limit is for the whole, and `rel_gap` is 1e-6.
    """
    source = PyomoSource.of(scenario_creator, scenario_names, scenario_creator_kwargs)
    return written(json, partial(trace, source, dict(options), max_points, time.monotonic()))


def trace(source: Source, options: dict[str, Any], most: int | None, started: float) -> Frontier:
    if unwanted := [name for name in _NOT_HERE if options.get(name)]:
        raise InputError(f"{unwanted[0]} does not apply to a frontier. Leave it out.")
    if most is not None and most < 1:
        raise InputError(f"The limit on points is {most}; give one or more.")
    defaults: dict[str, Any] = {"rel_gap": 1e-6}
    if options.get("threshold") is not None:
        defaults["max_probability"] = 1.0
    given = Options.of(defaults | options)
    try:
        return run_on_all_ranks(
            Job(source, given, started, adapt=_unweighted), partial(_trace, most=most)
        )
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
    sign = -1 if session.problem.maximize else 1
    points: list[Result] = []
    costs: list[float] = []
    status, message = search.solve(), ""
    while True:
        is_settled = run.incumbent.plan is not None and status in (Status.OPTIMAL, Status.STALLED)
        if not is_settled and points:
            break
        point = summarise(run, status, session.solver)
        if point.expected_cost is None or point.excess_probability is None:
            message = point.message
            break
        cost, chance = sign * point.expected_cost, point.excess_probability
        while costs and cost <= costs[-1] + 1e-9 * (1 + abs(cost)):  # as cheap, and safer
            del points[-1], costs[-1]
        if len(points) == most:  # only now is the last one known to be efficient
            status = Status.NODE_LIMIT
            break
        points.append(point)
        costs.append(cost)
        run.note(
            f"Point {len(points)}: mean {number(point.expected_cost)}, "
            f"probability {chance:.6g}, after {point.seconds:.1f} s"
        )
        if not is_settled or chance < step:
            break
        if run.objective.cap is None:  # it is a row over switches, and so a new problem
            run = _under(run, chance - step)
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
