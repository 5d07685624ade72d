"""A saved plan on other scenarios."""

import math
import time
import warnings
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError, some_of
from ..io import log
from ..options import Options, with_risk
from ..parallel.communicator import Communicator
from ..parallel.mpi import is_first_rank, mpi_world
from ..problem import Ragged, Scenario
from ..result import MeasureResult, Result, Status, Stop
from ..risk import intervals
from ..runner.building import Source
from ..runner.job import Job, build_local, run_on_all_ranks
from ..runner.memory import Memory
from ..runner.session import Session
from ..search.state.run import Run
from ..solvers import governed_by, release_threads
from .mean_data import mean_value_plan
from .misses import missed_by
from .outcomes import misses_a_cap, outcome_of, perfect_information
from .plans import SavedPlan
from .records import Evaluation
from .streaming import FEWEST_STREAMED, Tried, in_chunks
from .tables import Solved, Tables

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
    require_a_confidence(wanted.confidence)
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
        is_open = all(not r.on_cost and r.cap is not None for r in scenario.risks)
        if is_open and given.threshold is None and risk and risk.threshold is not None:
            scenario = with_risk(scenario, risk.threshold, risk.weight or 0.0)
        others = (r for r in scenario.risks if not r.on_cost)
        if len(scenario.path) > 1 or any(r.weight or r.cap is not None for r in others):
            return scenario
        # The recourse is the cheapest, and a cap on the cost has nothing left to decide.
        return replace(scenario, risks=tuple(replace(r, cap=None) for r in scenario.risks))

    job = Job(source, given, started, adapt=adapt, has_a_plan=True, is_a_sample=wanted.sample)
    job = replace(job, memory=memory or job.memory)
    try:
        tried = try_plan(job, plan, wanted)
    except Stop as stop:
        stopped = Result.empty(stop.status, time.monotonic() - started)
        return Evaluation(**vars(stopped))._with(message="It was stopped before its end.")
    outcome = _beside(saved, explained(tried), wanted) if saved else explained(tried)
    if wanted.sample and not tried.is_separable:
        note = "The scenarios' recourses were chosen together, so no interval would hold."
        outcome = outcome._with(message=f"{outcome.message} {note}".strip())
    elif wanted.sample:
        outcome = with_intervals(outcome, wanted.confidence)
    everyone = Communicator(mpi_world())
    outcome = outcome._with(seconds=everyone.from_root(lambda: time.monotonic() - started))
    if given.verbose and is_first_rank():
        log.say(log.summary(outcome, with_plan=False))
    if not everyone.any(job.memory.share is not None):
        solve_again_for_tables(outcome, job, plan)
    return outcome


def require_a_confidence(confidence: Any) -> None:
    if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
        raise InputError(f"The confidence is {confidence}. Give a fraction, such as 0.95.")


def try_plan(job: Job, plan: SavedPlan, wanted: Wanted | None = None) -> Tried:
    """A large sample goes in chunks, unless it is built already."""
    wanted = wanted or Wanted(sample=True)
    work = partial(_evaluate, plan=plan, wanted=wanted)
    is_large = wanted.sample and len(job.source.names) > FEWEST_STREAMED
    is_held = Communicator(mpi_world()).any(job.memory.share is not None)
    streams = is_large and not (wanted.vss or wanted.evpi or is_held)
    return (in_chunks(job, work) if streams else None) or run_on_all_ranks(job, work)


def explained(tried: Tried) -> Evaluation:
    return tried.evaluation._with(message=f"{tried.evaluation.message} {tried.missed}".strip())


def solve_again_for_tables(outcome: Evaluation, job: Job, plan: SavedPlan) -> None:
    """For one whose solutions were not kept. That happens when a table is asked for."""

    def find() -> Solved:
        options = replace(job.options, verbose=False, time_limit=None, work_limit=None)
        again, everyone = replace(job, options=options, memory=Memory()), len(job.source.names)
        with ExitStack() as stack:
            stack.callback(release_threads)
            local = build_local(again, slice(0, everyone), Communicator(), stack)
            _evaluate(local.session, plan, Wanted())
        return Solved(local.share, Ragged.of(local.session.reported[0]))

    if len(outcome._arrays):
        outcome._answer_from(Tables.of(outcome, find))


def _evaluate(session: Session, plan: SavedPlan, wanted: Wanted) -> Tried:
    session.switch()
    run = session.start()
    with governed_by(run.limits):
        tried = _run(run, session, plan, wanted)
    return session.comm.from_root(lambda: tried)


def _run(run: Run, session: Session, plan: SavedPlan, wanted: Wanted) -> Tried:
    if wanted.sample and session.problem.given.stages > 2:
        raise InputError(
            "The scenarios of a deeper tree are no independent draws, so no interval would hold. "
            "Evaluate the plan on a whole tree, without a sample."
        )
    point = plan.point_in(run.problem)
    outcome, solutions = outcome_of(run, session.solver, point)
    session.reported, missed = [solutions], ""
    if outcome.status is Status.INFEASIBLE:
        missed = missed_by(run.problem, point, outcome.infeasible_scenarios)
    try:
        outcome = _with_values(outcome, run, session, wanted)
    except Stop:
        note = "It was stopped before the VSS and the EVPI were known."
        outcome = outcome._with(message=f"{outcome.message} {note}".strip())
    return Tried(outcome, not (run.problem.scenarios[0].switches or np.isnan(point).any()), missed)


def _beside(saved: Result, outcome: Evaluation, wanted: Wanted) -> Evaluation:
    """With what the plan's own result said."""
    if wanted.sample and is_first_rank() and (seen := _seen_before(saved, outcome)):
        warnings.warn(
            f"The plan was chosen on scenarios of the same names ({some_of(sorted(seen), 3)}). "
            "If they are the same, the intervals are too hopeful: use another seed.",
            stacklevel=2,
        )
    same_risk = [r.threshold for r in saved.risks[:1]] == [r.threshold for r in outcome.risks[:1]]
    return outcome._with(
        in_sample_expected_cost=saved.expected_cost,
        in_sample_excess_probability=saved.excess_probability if same_risk else None,
    )


def _seen_before(saved: Result, outcome: Result) -> list[str]:
    """Any two tables have rows 0, 1 and so on. Those count if they cost the same, too."""
    old, new = saved._arrays, outcome._arrays
    before = dict(zip(map(str, old.names), np.nan_to_num(old.costs).tolist(), strict=True))
    pairs = zip(map(str, new.names), np.nan_to_num(new.costs).tolist(), strict=True)
    costs = {name: cost for name, cost in pairs if name in before}
    are_alike = all(math.isclose(cost, before[name], rel_tol=1e-6) for name, cost in costs.items())
    return [name for name in costs if are_alike or not name.isdecimal()]


def with_intervals(outcome: Evaluation, confidence: float) -> Evaluation:
    count, mean = len(outcome._arrays), None
    if outcome.expected_cost is not None and count > 1:
        mean = intervals.of_mean(outcome._arrays.costs, confidence)
    risks = [
        risk
        if risk.probability is None
        else replace(
            risk, interval=intervals.of_share(round(risk.probability * count), count, confidence)
        )
        for risk in outcome.risks
    ]
    return outcome._with(
        confidence=confidence,
        risks=risks,
        measures=[_with_interval(each, outcome, confidence) for each in outcome.measures],
        expected_cost_interval=mean,
        excess_probability_interval=risks[0].interval if risks else None,
    )


def _with_interval(result: MeasureResult, outcome: Evaluation, confidence: float) -> MeasureResult:
    if result.value is None:
        return result
    sign, measure = -1.0 if outcome.sense == "maximize" else 1.0, result.as_measure()
    costs = sign * outcome._arrays.costs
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
        outcome = outcome._with(vss=None if naive is None else sign * naive - own)
    if wanted.evpi and run.problem.scenarios[0].switches:
        notes.append("A scenario's recourse depends on the others' here: no EVPI.")
    elif wanted.evpi:
        informed = perfect_information(run, session.solver)
        if not math.isfinite(informed):
            notes.append("A scenario that is known in advance has no finite optimum: no EVPI.")
        outcome = outcome._with(evpi=own - informed if math.isfinite(informed) else None)
    return outcome._with(message=" ".join(filter(None, notes)))
