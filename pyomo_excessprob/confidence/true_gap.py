"""How far a plan can be from the true optimum, by the replications of Mak, Morton and Wood (1999).

On a fresh sample, the plan's objective is right in the mean, and a bound on the sample's optimum
is in the mean under the true one. So their difference is in the mean at least the true gap.
"""

import math

import numpy as np

from ..analysis.evaluation import explained, solve_again_for_tables, with_intervals
from ..analysis.records import Evaluation
from ..analysis.streaming import Stretch, joined, without_measures
from ..errors import InputError
from ..options import Options
from ..result import Result, Status, Stop
from ..risk import CVaR, ExpectedExcess, ValueAtRisk, Vector, intervals
from ..runner.memory import Memory
from ..runner.session import Suggestion
from ..text import percent
from .experiment import Experiment, Held, Solve

_REPLICATIONS = 20
_USUAL_SIZE = 500


def usual_size(options: Options) -> int:
    """Of the sample, and of each replication. It refuses measures that they cannot judge."""
    for measure in options.measures:
        if measure.weight > 0 and not isinstance(measure, CVaR | ExpectedExcess):
            raise InputError(
                f"The true gap cannot be bounded with {type(measure).__name__} in the objective, "
                "since a sample's value of it is biased. Use CVaR or ExpectedExcess, or leave out "
                "confidence and evaluate the plan on a fresh sample."
            )
    return _USUAL_SIZE


def estimate(
    experiment: Experiment, held: Held, confidence: float, start: Suggestion | None
) -> tuple[Solve, Result]:
    solve = experiment.solve(held, 0.3, start, patience=math.inf)
    if solve.result.objective is None and solve.result.status is not Status.INTERRUPTED:
        solve = experiment.solve(held, 1.0, start, patience=math.inf)
    result, size = solve.result, len(held.source.names)
    if result.objective is None:
        return solve, result
    experiment.note(f"A plan on {size:,} draws, with a gap of {percent(result.gap)} there")
    source = experiment.sources(experiment.fresh(_REPLICATIONS * size, is_a_test=True))
    samples = [Stretch(source, range(k * size, (k + 1) * size)) for k in range(_REPLICATIONS)]
    try:
        tried = [experiment.try_plan(solve.plan, sample, {}) for sample in samples]
        fresh = with_intervals(explained(joined(tried, experiment.options.measures)), confidence)
        solve_again_for_tables(fresh, experiment.job_for(source, {}), solve.plan)
        result = result._with(validation=fresh)
        if fresh.objective is None:
            return solve, _noted(result, f"There is no true gap. On fresh draws: {fresh.message}")
        values = np.array([_unbiased(each.evaluation, result) for each in tried])
        bounds = np.array([_bound(experiment, solve, samples, k) for k in range(_REPLICATIONS)])
    except Stop as stop:
        note = "It was stopped before the true gap was known."
        return solve, _noted(result._with(status=stop.status), note)
    sign = -1.0 if result.sense == "maximize" else 1.0
    return solve, _with_gap(result, values, np.maximum(sign * (values - bounds), 0.0), confidence)


def _with_gap(result: Result, values: Vector, gaps: Vector, confidence: float) -> Result:
    """The objective is an estimate too, so it and the gap each get half of the error."""
    each = (1 + confidence) / 2
    most = intervals.upper_limit(gaps, each)
    least = -intervals.upper_limit(-np.sign(values.mean()) * values, each)  # of its size
    if least > 0 or most == 0:
        return result._with(true_gap=most and most / least)
    return _noted(
        result,
        f"The plan's true objective may be 0, so its true gap cannot be given as a share. "
        f"With {percent(confidence)} confidence, it is within {most:.4g} of the true optimum.",
    )


def _noted(result: Result, note: str) -> Result:
    return result._with(message=f"{note} {result.message}".strip())


def _bound(experiment: Experiment, solve: Solve, samples: list[Stretch], place: int) -> float:
    """A proven one, however early its search has ended."""
    held = Held(None, samples[place], Memory())
    for share in (1 / (len(samples) - place), 1.0):
        found = experiment.solve(held, share, solve.plan.start_in).result
        if found.bound is not None and found.status is not Status.INTERRUPTED:
            experiment.note(f"Replication {place + 1} of {len(samples)}: bound {found.bound:.7g}")
            return found.bound
    raise Stop(found.status)


def _unbiased(evaluation: Evaluation, result: Result) -> float:
    """The plan's objective on a sample, with each CVaR's level held at that of its own `result`.

    A level that is fitted to the same sample would make the CVaR too low in the mean.
    """
    sign, own = -1.0 if result.sense == "maximize" else 1.0, result._arrays
    value, costs = without_measures(evaluation), sign * evaluation._arrays.costs
    for found in evaluation.measures:
        if isinstance(measure := found.as_measure(), CVaR):
            level = ValueAtRisk(measure.alpha, 0.0).value(sign * own.costs, own.probabilities)
            tail = np.maximum(costs - level, 0.0).mean() / (1 - measure.alpha)
            value += sign * found.weight * float(level + tail)
        else:
            value += sign * found.weight * (found.value or 0.0)
    return value
