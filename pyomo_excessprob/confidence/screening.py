"""Rough probabilities of plans, to choose which one to test. No promise rests on them."""

import math
from dataclasses import dataclass

import numpy as np

from ..analysis.records import Evaluation
from ..analysis.streaming import Stretch
from ..sample import MAX_SCENARIOS
from .experiment import Experiment, Prices, Solve

# As shares of a cap: a plan under LOW gives too much away, and one over HIGH is dear to validate.
# Up to NEAR that is still tried, if no other plan is as cheap.
LOW, AIM, HIGH, NEAR = 0.82, 0.87, 0.91, 0.97
_EXCESSES = (100, 300, 800)  # at the lowest cap, after each round of draws


@dataclass(eq=False)
class Candidate:
    solve: Solve
    prices: Prices
    chances: dict[str, float]  # by capped risk
    draws: int  # behind them
    look: Evaluation | None = None  # its last
    looks: int = 0

    @property
    def cost(self) -> float:
        """On its own sample."""
        result = self.solve.result
        return (result.objective or 0.0) * (-1 if result.sense == "maximize" else 1)

    def add(self, look: Evaluation) -> None:
        seen, self.look = self.draws, look
        self.draws, self.looks = seen + len(look._arrays), self.looks + 1
        for risk in look.risks:
            if risk.name in self.chances:
                hits = self.chances[risk.name] * seen + (risk.probability or 0) * len(look._arrays)
                self.chances[risk.name] = hits / self.draws


class Screening:
    """All plans meet the same draws, so that chance does not set them apart."""

    def __init__(self, experiment: Experiment, caps: dict[str, float]):
        self._experiment, self._caps = experiment, caps
        self._ends = sorted({min(round(k / min(caps.values())), MAX_SCENARIOS) for k in _EXCESSES})
        self._source = experiment.sources(experiment.fresh(self._ends[-1]))
        self.candidates: list[Candidate] = []

    def screen(self, solve: Solve) -> Candidate:
        prices = self._prices(solve)
        for known in self.candidates:
            if (known.solve.result.first_stage, known.prices) == (solve.result.first_stage, prices):
                known.solve = solve
                return known
        hits = dict.fromkeys(self._caps, 0.0)
        for start, end in zip([0, *self._ends], self._ends, strict=False):
            draws = Stretch(self._source, range(start, end))
            for risk in self._experiment.try_plan(solve.plan, draws, prices).evaluation.risks:
                if risk.name in hits:
                    hits[risk.name] += (risk.probability or 0.0) * (end - start)
            found = Candidate(solve, prices, {name: k / end for name, k in hits.items()}, end)
            # Never fewer than an earlier plan had, or a lucky first round could mislead for good.
            if self._is_clear(found) and all(end >= each.draws for each in self.candidates):
                break
        self.candidates.append(found)
        return found

    def _is_clear(self, found: Candidate) -> bool:
        """Whether more draws would hardly change what is done with it."""
        sides = []
        for name, cap in self._caps.items():
            chance, noise = found.chances[name], 1.5 * math.sqrt(cap * (1 - cap) / found.draws)
            sides.append((chance + noise < LOW * cap, chance - noise > NEAR * cap))
        return all(is_low for is_low, _ in sides) or any(is_high for _, is_high in sides)

    def _prices(self, solve: Solve) -> Prices:
        """For a cap on another expression: the most that the plan pays in its sample to keep it.

        The sample's scenarios agree on who may exceed. A fresh draw has to decide alone.
        """
        result = solve.result
        others = [r.name for r in result.risks if not r.on_objective]
        if not self._caps.keys() & others:
            return {}
        free = dict.fromkeys(others, 0.0)
        cheapest = self._experiment.try_plan(solve.plan, solve.held.source, free).evaluation
        extra = np.nan_to_num(abs(result._arrays.costs - cheapest._arrays.costs))
        least = 1e-4 * (1 + float(abs(result._arrays.costs).mean()))
        prices = {}
        for risk, exceeds in zip(result.risks, result._arrays.exceeds.T, strict=True):
            if risk.name in self._caps and risk.name in others:
                most = result.mean_weight * float(extra[~exceeds].max(initial=0.0))
                prices[risk.name] = max(most + least, risk.weight or 0.0)
        return prices
