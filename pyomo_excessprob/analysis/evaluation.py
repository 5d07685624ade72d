"""A saved plan on other scenarios."""

import math
import time
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError, some_of
from ..io import log
from ..options import Options, with_risk
from ..problem import Scenario
from ..result import MeasureResult, Result, Status, Stop
from ..risk import intervals
from ..runner.building import Source
from ..runner.job import Job, run_on_all_ranks
from ..runner.memory import Memory
from ..runner.session import Session
from ..search.state.run import Run
from ..solvers import governed_by
from .mean_data import mean_value_plan
from .misses import missed_by
from .outcomes import misses_a_cap, outcome_of, perfect_information
from .plans import SavedPlan
from .records import Evaluation

_NOT_HERE = ("max_probability", "fix", "EF", "rounding_spoke", "checkpoint", "write_failed")


@dataclass(frozen=True)
class Wanted:
    sample: bool = False
    confidence: float = 0.95
    vss: bool = False
    evpi: bool = False


def validate(
    source: Source,
    plan: SavedPlan,
    wanted: Wanted,
    options: dict[str, Any],
    started: float,
    memory: Memory | None = None,
) -> Evaluation:
    if unwanted := [name for name in _NOT_HERE if options.get(name)]:
        raise InputError(f"{unwanted[0]} does not apply to an evaluation. Leave it out.")
    if not 0 < wanted.confidence < 1:
        raise InputError(f"The confidence is {wanted.confidence}. Give a fraction, such as 0.95.")
    saved = plan.result
    defaults: dict[str, Any] = {}
    risk = saved.risks[0] if saved and saved.risks and saved.risks[0].on_objective else None
    if options.get("threshold") is not None:
        defaults["weight"] = (risk and risk.weight) or 0.0
    if saved:
        defaults["mean_weight"] = saved.mean_weight
        defaults["measures"] = [each.as_measure() for each in saved.measures]
    given = Options.of(defaults | options)

    def adapt(scenario: Scenario) -> Scenario:
        if wanted.sample:
            scenario = replace(scenario, probability=1 / len(source.names))
        is_open = all(not r.on_cost and r.cap is not None for r in scenario.risks)
        if is_open and given.threshold is None and risk and risk.threshold is not None:
            scenario = with_risk(scenario, risk.threshold, risk.weight or 0.0)
        others = (r for r in scenario.risks if not r.on_cost)
        if len(scenario.path) > 1 or any(r.weight or r.cap is not None for r in others):
            return scenario
        # The recourse is the cheapest, and a cap on the cost has nothing left to decide.
        return replace(scenario, risks=tuple(replace(r, cap=None) for r in scenario.risks))

    work = partial(_evaluate, plan=plan, wanted=wanted)
    job = Job(source, given, started, adapt=adapt, has_a_plan=True, memory=memory or Memory())
    try:
        return run_on_all_ranks(job, work)
    except Stop as stop:
        stopped = Result.empty(stop.status, time.monotonic() - started)
        return replace(Evaluation(**vars(stopped)), message="It was stopped before its end.")


def _evaluate(session: Session, plan: SavedPlan, wanted: Wanted) -> Evaluation:
    session.switch()
    run = session.start()
    with governed_by(run.limits):
        return _run(run, session, plan, wanted)


def _run(run: Run, session: Session, plan: SavedPlan, wanted: Wanted) -> Evaluation:
    if wanted.sample and session.problem.given.stages > 2:
        raise InputError(
            "The scenarios of a deeper tree are no independent draws, so no interval would hold. "
            "Evaluate the plan on a whole tree, without a sample."
        )
    point = plan.point_in(run.problem)
    outcome, solutions = outcome_of(run, session.solver, point)
    session.reported, failed = [solutions], outcome.infeasible_scenarios
    if outcome.status is Status.INFEASIBLE and (missed := missed_by(run.problem, point, failed)):
        outcome = replace(outcome, message=f"{outcome.message} {missed}".strip())
    if wanted.sample and run.problem.scenarios[0].switches:
        note = "The scenarios' recourses were chosen together, so no interval would hold."
        outcome = replace(outcome, message=f"{outcome.message} {note}".strip())
    elif wanted.sample:
        outcome = _with_intervals(outcome, wanted.confidence)
    if saved := plan.result:
        same_risk = [r.threshold for r in saved.risks[:1]] == [
            r.threshold for r in outcome.risks[:1]
        ]
        outcome = replace(
            outcome,
            in_sample_expected_cost=saved.expected_cost,
            in_sample_excess_probability=saved.excess_probability if same_risk else None,
        )
        if wanted.sample and session.comm.rank == 0 and (seen := _seen_before(saved, outcome)):
            warnings.warn(
                f"The plan was chosen on scenarios of the same names ({some_of(sorted(seen), 3)}). "
                "If they are the same, the intervals are too hopeful: use another seed.",
                stacklevel=2,
            )
    try:
        outcome = _with_values(outcome, run, session, wanted)
    except Stop:
        note = "It was stopped before the VSS and the EVPI were known."
        outcome = replace(outcome, message=f"{outcome.message} {note}".strip())
    run.note(log.summary(outcome, with_plan=False))
    return session.comm.from_root(lambda: replace(outcome, seconds=run.limits.seconds))


def _seen_before(saved: Result, outcome: Result) -> list[str]:
    """Any two tables have rows 0, 1 and so on. Those count if they cost the same, too."""
    before = {str(s.name): s.cost or 0.0 for s in saved.scenarios}
    costs = {str(s.name): s.cost or 0.0 for s in outcome.scenarios if str(s.name) in before}
    are_alike = all(math.isclose(cost, before[name], rel_tol=1e-6) for name, cost in costs.items())
    return [name for name in costs if are_alike or not name.isdecimal()]


def _with_intervals(outcome: Evaluation, confidence: float) -> Evaluation:
    costs = [scenario.cost for scenario in outcome.scenarios if scenario.cost is not None]
    count, mean, chance = len(outcome.scenarios), None, None
    if outcome.expected_cost is not None and count > 1:
        mean = intervals.of_mean(np.array(costs), confidence)
    if outcome.excess_probability is not None:
        chance = intervals.of_share(round(outcome.excess_probability * count), count, confidence)
    return replace(
        outcome,
        confidence=confidence,
        measures=[_with_interval(each, outcome, confidence) for each in outcome.measures],
        expected_cost_interval=mean,
        excess_probability_interval=chance,
    )


def _with_interval(result: MeasureResult, outcome: Evaluation, confidence: float) -> MeasureResult:
    if result.value is None:
        return result
    sign, measure = -1.0 if outcome.sense == "maximize" else 1.0, result.as_measure()
    costs = sign * np.array([scenario.cost for scenario in outcome.scenarios], dtype=float)
    ends = measure.in_units(sign).interval(costs, confidence)
    return replace(
        result, interval=ends and sorted(sign * e if measure.is_a_cost else e for e in ends)
    )


def _with_values(outcome: Evaluation, run: Run, session: Session, wanted: Wanted) -> Evaluation:
    """Both are gains in the whole objective, risk term included."""
    if outcome.objective is None:
        return outcome
    sign, notes = -1.0 if session.problem.maximize else 1.0, [outcome.message]
    own = sign * outcome.objective
    if wanted.vss:
        point = mean_value_plan(run, session.solver)
        found = None if point is None else outcome_of(run, session.solver, point).evaluation
        naive = None if found is None or misses_a_cap(found) else found.objective
        if naive is None:
            notes.append("The mean data give no plan that is feasible and meets every cap: no VSS.")
        outcome = replace(outcome, vss=None if naive is None else sign * naive - own)
    if wanted.evpi and run.problem.scenarios[0].switches:
        notes.append("A scenario's recourse depends on the others' here: no EVPI.")
    elif wanted.evpi:
        informed = perfect_information(run, session.solver)
        if not math.isfinite(informed):
            notes.append("A scenario that is known in advance has no finite optimum: no EVPI.")
        outcome = replace(outcome, evpi=own - informed if math.isfinite(informed) else None)
    return replace(outcome, message=" ".join(filter(None, notes)))
