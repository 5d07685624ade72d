"""From the end of a run to its `Result`."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from ..errors import some_of
from ..extensive import too_small_warning
from ..problem import FirstStage
from ..result import Result, RiskResult, ScenarioResult, Status, relative_gap
from ..solvers import Highs, Outcome, Request, Solver
from .incumbent import Plan
from .run import Run


def summarise(run: Run, status: Status, solver: Solver, message: str = "") -> Result:
    """All ranks call this together, and get the same result."""
    problem, comm = run.problem, run.problem.comm
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        run.incumbent.plan, run.history.bound = None, -math.inf
    run.history.record(always=True)
    sign = -1.0 if problem.maximize else 1.0

    def signed(value: float | None) -> float | None:
        return None if value is None else sign * value + 0.0

    plan, last = run.incumbent.plan, run.history.entries[-1]
    scenarios = comm.concatenate(_scenarios(run, plan, sign)) if plan else []
    risks = risk_results(run, scenarios)
    decisions = problem.first_stage.named(plan.point) if plan else {}
    history = [
        replace(entry, bound=signed(entry.bound), objective=signed(entry.objective))
        for entry in run.history.entries
    ]
    result = Result(
        status=status,
        objective=signed(last.objective),
        bound=signed(last.bound),
        gap=relative_gap(plan.value, last.bound) if plan and last.bound is not None else None,
        expected_cost=math.fsum(s.probability * (s.cost or 0.0) for s in scenarios)
        if plan
        else None,
        excess_probability=risks[0].probability if risks else None,
        risks=risks,
        first_stage=next(iter(decisions.values()), {}),
        scenarios=scenarios,
        nodes=run.history.nodes,
        seconds=last.seconds,
        history=history,
        sense="maximize" if problem.maximize else "minimize",
        mean_weight=problem.mean_weight,
        message=message or _message(run, status),
        max_probability=run.objective.cap,
        later_stages=dict(list(decisions.items())[1:]),
        solves=dict(sum(comm.gather(solver.counts), Counter(LP=0, MILP=0))),
    )
    return comm.from_root(lambda: result)


def _scenarios(run: Run, plan: Plan, sign: float) -> list[ScenarioResult]:
    results, shortfalls = [], []
    for scenario, solution in zip(run.problem.scenarios, plan.solutions, strict=True):
        cost = sign * scenario.cost(solution) + 0.0
        results.append(
            ScenarioResult(scenario.name, scenario.probability, cost, scenario.excesses(solution))
        )
        for risk in scenario.risks:
            level = scenario.level(risk, solution)
            if risk.given_big_m is not None and level > risk.ceiling + risk.given_big_m:
                shortfalls.append((level - risk.threshold, scenario, risk))
    if shortfalls:
        needed, scenario, risk = max(shortfalls, key=lambda entry: entry[0])
        warnings.warn(too_small_warning(scenario, risk, needed), stacklevel=2)
    return results


def risk_results(run: Run, scenarios: list[ScenarioResult]) -> list[RiskResult]:
    local, results = run.problem.scenarios, []

    def common(values: Iterable[float]) -> float | None:
        distinct = set(run.problem.comm.concatenate(list(set(values))))
        return distinct.pop() + 0.0 if len(distinct) == 1 else None

    for k, risk in enumerate(local[0].risks):
        sign = -1.0 if risk.mirrored else 1.0
        probability = min(math.fsum(s.probability for s in scenarios if s.exceeds[k]), 1.0)
        watches_objective = risk.mirrored or (risk.on_cost and not run.problem.maximize)
        results.append(
            RiskResult(
                risk.name,
                common(sign * s.risks[k].threshold for s in local),
                common(s.risks[k].weight for s in local),
                probability if scenarios else None,
                not run.problem.comm.any(not watches_objective),
            )
        )
    return results


def _message(run: Run, status: Status) -> str:
    parts, folder = [], run.options.write_failed
    if status is Status.INFEASIBLE:
        blockers = run.problem.comm.concatenate(list(run.faults.blockers))
        names = _conflict(run.problem.first_stage)
        names = blockers if names is None else names
        parts.append(
            f"No first stage is feasible in all scenarios. Look at {some_of(names)}."
            if names
            else "No first stage is feasible in all scenarios. Check the constraints they share."
        )
    elif status is Status.UNBOUNDED:
        parts.append("The objective can be improved without end. Check the variables' bounds.")
    elif run.faults.is_adrift:
        parts.append("The gap stays open along an unbounded first-stage variable. Give it bounds.")
    elif status is Status.STALLED:
        parts.append(
            "The gap cannot be closed further: what is left is within the solver's tolerances, "
            "or within the gap or limits in the solver options."
        )
    if run.incumbent.plan is None and run.incumbent.safest and status is not Status.INFEASIBLE:
        parts.append(
            "No plan that meets the cap was found yet. The lowest probability so far is "
            f"{run.incumbent.least_chance:.6g}."
        )
    if run.incumbent.plan is not None and not run.incumbent.plan.is_exact:
        parts.append(
            "The plan's recourse is feasible, but not proved best: its scenarios may cost less "
            "than is reported. To find out, evaluate the plan."
        )
    if failures := run.problem.comm.concatenate(
        [run.problem.scenarios[index].name for index in run.faults.failures]
    ):
        parts.append(
            f"The solver failed on scenario {some_of(failures)}, also with safer settings; "
            "the bound holds. "
            + (
                f"Its model is in {folder}."
                if folder
                else "To get its model as a file, run again with --write-failed FOLDER."
            )
        )
    return " ".join(parts)


def _conflict(first_stage: FirstStage) -> list[str] | None:
    """Scenarios whose demands on the first stage cannot all be met; None if they can."""

    def clash(names: set[str | None]) -> bool:
        rows = [row for row, owner in first_stage.rows.items() if owner in names]
        program = first_stage.program_of(rows)
        if (program.lower > program.upper).any():
            return True
        return Highs().load(program).solve(Request(seconds=1.0)).outcome is Outcome.INFEASIBLE

    owners = list(dict.fromkeys(filter(None, first_stage.rows.values())))
    needed: set[str | None] = {None, *owners}
    if not clash(needed):
        return None
    size = len(owners)
    while size and len(needed) < 10_000:  # drop halves, then quarters, and so on
        remaining = [owner for owner in owners if owner in needed]
        for start in range(0, len(remaining), size):
            if clash(rest := needed - set(remaining[start : start + size])):
                needed = rest
        size //= 2
    return [owner for owner in owners if owner in needed]
