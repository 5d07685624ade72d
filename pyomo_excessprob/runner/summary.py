"""From the end of a run to its `Result`."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..presolve.big_m import too_small_warning
from ..problem import Problem, Solutions
from ..problem.fingerprint import checksum
from ..result import Result, RiskResult, Status, Stop, measured, relative_gap
from ..scenario_results import ScenarioArrays
from ..search.evaluation.back_to_thresholds import keep_to_the_thresholds
from ..search.state.incumbent import Plan
from ..search.state.run import Run
from ..solvers import Solver
from .drivers import drivers_of
from .explanation import explain, refutations


def summarise(run: Run, status: Status, solver: Solver, message: str = "") -> Result:
    """All ranks call this together, and get the same result."""
    if run.problem.imprecise and status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED):
        status, message = Status.STALLED, ""
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        run.incumbent.plan, run.history.bounds = None, {}
    with suppress(Stop), run.limits.overtime():
        keep_to_the_thresholds(run)
    run.history.record(always=True)
    if run.incumbent.plan is not None:
        _warn_of_small_ms(run, run.incumbent.plan)
    if (refuted := refutations(run)) and run.problem.comm.rank == 0:
        warnings.warn(refuted, stacklevel=2)
    result = snapshot(run, status, solver, message)
    if (plan := run.incumbent.plan) is not None:
        given, solutions = run.problem.given, run.problem.units.to_users(plan.solutions)
        result = result._with(checksum=checksum(given))
        result = result._with(drivers=drivers_of(given, solutions, result._arrays))
    return run.problem.comm.from_root(lambda: result)


def snapshot(run: Run, status: Status, solver: Solver, message: str = "") -> Result:
    """The result as it stands, without touching the run. All ranks call this together."""
    problem, comm = run.problem, run.problem.comm
    sign = -1.0 if problem.maximize else 1.0

    def signed(value: float | None) -> float | None:
        return None if value is None else float(sign * value) + 0.0

    plan, last = run.incumbent.plan, run.history.entry()
    scenarios = ScenarioArrays.of([])
    if plan:
        scenarios = scenario_results(problem.given, problem.units.to_users(plan.solutions))
    risks = risk_results(run, scenarios)
    decisions = problem.first_stage.named(plan.point * problem.units.first_stage) if plan else {}
    decisions = {k: v for k, v in decisions.items() if k in problem.given.first_stage.nodes}
    history = [
        replace(entry, bound=signed(entry.bound), objective=signed(entry.objective))
        for entry in run.history.entries
    ]
    return Result(
        status=status,
        objective=signed(last.objective),
        bound=signed(last.bound),
        gap=None
        if last.objective is None or last.bound is None
        else relative_gap(last.objective, last.bound),
        expected_cost=scenarios.mean_of() if plan else None,
        excess_probability=risks[0].probability if risks else None,
        risks=risks,
        first_stage=next(iter(decisions.values()), {}),
        scenarios=scenarios,  # type: ignore[arg-type]
        nodes=run.history.nodes,
        seconds=last.seconds,
        history=history,
        sense="maximize" if problem.maximize else "minimize",
        mean_weight=_mean_weight(run),
        message=message or explain(run, status, solver),
        max_probability=risks[0].max_probability if risks else None,
        later_stages=dict(list(decisions.items())[1:]),
        measures=[measured(each, scenarios, sign) for each in run.options.measures],
        fixed=_fixed(run),
        labels=dict(legend.labels) if (legend := problem.given.scenarios[0].legend) else {},
        work=run.limits.agree(),
        solves=dict(sum(comm.gather(Counter(solver.counts)), Counter())),
    )


def _fixed(run: Run) -> dict[str, float]:
    names = next(iter(run.problem.first_stage.nodes.values()))
    return {names[place]: value for place, value in run.options.fixed_places(names).items()}


def _mean_weight(run: Run) -> float:
    weight, taken = run.problem.given.mean_weight, run.options.weight_taken_in
    return float(f"{weight + taken:.15g}") if taken else weight


def scenario_results(given: Problem, solutions: Solutions) -> ScenarioArrays:
    """Of all ranks' scenarios. A solution of NaN stands for no recourse, which is an excess."""
    scenarios, sign = given.scenarios, -1.0 if given.maximize else 1.0
    costs = sign * scenarios.costs(solutions) + 0.0
    exceeds = scenarios.excesses(solutions) | np.isnan(costs)[:, None]
    own = ScenarioArrays(scenarios.names, scenarios.probabilities, costs, exceeds)
    return ScenarioArrays.joined(given.comm.gather(own))


def _warn_of_small_ms(run: Run, plan: Plan) -> None:
    scenarios, shortfalls = run.problem.given.scenarios, []
    given_ms = scenarios.each(lambda kind: [risk.given_big_m for risk in kind.risks])
    for k, (term, ms) in enumerate(zip(scenarios.risks, given_ms.astype(float).T, strict=True)):
        levels = term.levels(run.problem.units.to_users(plan.solutions))
        needs = np.where(levels > term.bound_threshold + ms, levels - term.threshold, -np.inf)
        shortfalls.append((float(needs.max()), int(needs.argmax()), k))
    needed, place, k = max(shortfalls, key=lambda entry: entry[0], default=(-math.inf, 0, 0))
    if needed > -math.inf:
        scenario = scenarios[place]
        warnings.warn(too_small_warning(scenario, scenario.risks[k], needed), stacklevel=2)


def risk_results(run: Run, scenarios: ScenarioArrays) -> list[RiskResult]:
    local, results = run.problem.given.scenarios.kinds, []
    # A frontier lowers the caps as it goes.
    caps = {switch.risk.name: switch.risk.cap for switch in run.problem.scenarios[0].switches}

    def common(values: Iterable[float]) -> float | None:
        distinct = set(run.problem.comm.concatenate(list(set(values))))
        return distinct.pop() + 0.0 if len(distinct) == 1 else None

    for k, risk in enumerate(local[0].risks):
        sign = -1.0 if risk.mirrored else 1.0
        watches_objective = risk.mirrored or (risk.on_cost and not run.problem.maximize)
        results.append(
            RiskResult(
                risk.name,
                common(sign * s.risks[k].threshold for s in local),
                common(s.risks[k].weight for s in local),
                scenarios.chance_of(scenarios.exceeds[:, k]) if len(scenarios) else None,
                not run.problem.comm.any(not watches_objective),
                run.objective.cap if risk.capped else caps.get(risk.name, risk.cap),
            )
        )
    return results
