"""The tests of plans on fresh draws, on which the whole promise rests.

Look j may wrongly pass a plan with a chance of ``(1 - confidence) / 2**j``, so all together stay
under ``1 - confidence``. Each has new draws, whose number is fixed before any is seen. A plan
passes only if each of its caps does, so more caps add nothing to that chance.
"""

import math
from dataclasses import replace
from statistics import NormalDist

from ..analysis.evaluation import explained, solve_again_for_tables, with_intervals
from ..analysis.records import Evaluation
from ..sample import MAX_SCENARIOS
from .experiment import Experiment, Prices, Solve

_POWER = 0.9  # the chance to pass that a look is sized for
_FEWEST, _MOST_EXCESSES = 1000, 3000  # draws; and excesses at the cap, which limits them


class Looks:
    def __init__(self, experiment: Experiment, caps: dict[str, float], confidence: float):
        self._experiment, self._caps, self._confidence = experiment, caps, confidence
        self.count = 0

    def take(self, solve: Solve, prices: Prices, guesses: dict[str, float]) -> Evaluation:
        """`guesses` are the probabilities that the look is sized for."""
        self.count += 1
        experiment, error = self._experiment, (1 - self._confidence) / 2**self.count
        size = max(_size(cap, guesses[name], error) for name, cap in self._caps.items())
        experiment.note(f"Testing the plan on {size:,} fresh draws")
        source = experiment.sources(experiment.fresh(size, is_a_test=True))
        found = explained(experiment.try_plan(solve.plan, source, prices))
        found = with_intervals(found, 1 - 2 * error)  # each end has half of the error
        risks = [replace(risk, max_probability=self._caps.get(risk.name)) for risk in found.risks]
        found = found._with(
            confidence=self._confidence,
            risks=risks,
            max_probability=risks[0].max_probability,
            in_sample_expected_cost=solve.result.expected_cost,
            in_sample_excess_probability=solve.result.excess_probability,
        )
        solve_again_for_tables(found, experiment.job_for(source, prices), solve.plan)
        return found


def is_passed(look: Evaluation) -> bool:
    capped = [(r.interval, r.max_probability) for r in look.risks if r.max_probability is not None]
    return all(interval is not None and interval[1] <= cap for interval, cap in capped)


def _size(cap: float, guess: float, error: float) -> int:
    """By the normal approximation. It decides only how likely a good plan is to pass."""
    spreads = -NormalDist().inv_cdf(error) + NormalDist().inv_cdf(_POWER)
    wanted = spreads**2 * cap * (1 - cap) / max(cap - guess, 1e-9) ** 2
    return min(max(math.ceil(min(wanted, _MOST_EXCESSES / cap)), _FEWEST), MAX_SCENARIOS)
