"""The objective and the caps over all ranks, as the search asks for them."""

from functools import cached_property

import numpy as np

from ...problem import Mask, Problem, Ragged, Solutions, Vector
from ...risk import CostObjective, Formulation, Measure, most_mean, weighted_sum
from ...risk.rounding import with_rounding
from ...solvers import work
from ...tolerances import NO_BOUND, UNKNOWN
from .indicators import Indicators


def is_known(bound: float) -> bool:
    return bound > -UNKNOWN


class Objective:
    """Turns lower bounds on the scenarios' costs into bounds on the objective.

    What breaks a cap has the value infinity. The master's objective is all but the blocks'
    indicators, divided by `weight`. Without measures, that is the expected cost.

    All ranks make one together.
    """

    def __init__(self, problem: Problem):
        self._problem, first = problem, problem.scenarios[0]
        self.cap = first.risks[0].cap if first.risks and first.risks[0].capped else None
        self.measures = first.measures
        self.probabilities = np.concatenate(problem.comm.gather(problem.probabilities))  # of all
        self._most: dict[float | None, float] = {}  # by cap
        risks = problem.scenarios.risks
        self.terms = CostObjective(problem.mean_weight, risks)
        # A plan just over a threshold is worth a look if polishing can bring it under.
        can_polish = not problem.first_stage.integer.all()
        self._lenient = CostObjective(problem.mean_weight, risks, lenient=can_polish)
        self.prices = np.zeros(problem.first_stage.size)  # of the switches
        if first.switches:
            mine = [
                [s.probability * each.risk.weight for each in s.switches] for s in problem.scenarios
            ]
            self.prices[problem.switch_slots] = problem.comm.concatenate(mine)
        weight = problem.mean_weight + sum(measure.weight for measure in self.measures)
        self.weight = weight or float(self.prices.any())
        self.cost_share = problem.mean_weight / self.weight if self.weight else 1.0  # in the mean

    @property
    def is_separable(self) -> bool:
        """Whether it is a plain sum over the scenarios."""
        return self.cap is None and not self.measures and not self._problem.scenarios[0].switches

    @property
    def is_the_cost(self) -> bool:
        """Whether the master's objective is the expected cost, but for the prices of switches."""
        return self.cost_share == 1 and not self.measures

    @property
    def most_chance(self) -> float:
        return self.most_under(self.cap)

    def most_under(self, cap: float | None) -> float:
        """The highest probability that meets a cap."""
        if cap not in self._most:
            self._most[cap] = np.inf if cap is None else with_rounding(cap, self.probabilities)
        return self._most[cap]

    @cached_property
    def formulations(self) -> list[tuple[Measure, Formulation]]:
        return [(measure, measure.formulation(self.probabilities)) for measure in self.measures]

    @cached_property
    def indicators(self) -> Indicators:
        """All ranks ask for this together the first time."""
        moving = [form for _, form in self.formulations if form.excess_prices is None]
        return Indicators.of(self._problem, moving, self.probabilities)

    def partial(self, costs: Vector, known: Vector | None = None, lenient: bool = False) -> Vector:
        """This rank's part of the sums that `of_sums` makes a bound of.

        `known` bounds the scenarios' values directly. The last axis runs over the scenarios.
        """
        terms, problem = self.terms_if(lenient), self._problem
        values = terms(costs) if known is None else np.maximum(terms(costs), known)
        work.spend_on_arrays(8 * values.size, 10)
        value = values @ problem.probabilities
        chance = (
            0 * value if terms.chance is None else terms.chance.value(costs, problem.probabilities)
        )
        if not self.measures:
            return np.array([value, chance])
        sums = np.zeros((2 + problem.count, *costs.shape[:-1]))
        sums[0], sums[1], sums[2:][problem.own] = (
            value,
            chance,
            np.clip(costs, NO_BOUND, -NO_BOUND).T,
        )
        return sums

    def of_sums(self, sums: Vector) -> Vector:
        """They are the mean with the blocks, the capped probability, and perhaps all costs."""
        value = sums[0]
        if len(sums) > 2:
            value = value + weighted_sum(
                self.measures, np.ascontiguousarray(sums[2:].T), self.probabilities
            )
        return self.capped(value, sums[1])

    def terms_if(self, lenient: bool) -> CostObjective:
        return self._lenient if lenient else self.terms

    def total(self, partial: Vector) -> Vector:
        return self.of_sums(self._problem.comm.sum(partial))

    def bound(self, costs: Vector, known: Vector | None = None, lenient: bool = False) -> float:
        """Without the prices of switches."""
        return float(self.total(self.partial(costs, known, lenient)))

    def measured(self, costs: Vector) -> float:
        """The measures' part of the objective, from this rank's costs."""
        if not self.measures:
            return 0.0
        everyone = np.concatenate(self._problem.comm.gather(np.clip(costs, NO_BOUND, -NO_BOUND)))
        return float(weighted_sum(self.measures, everyone, self.probabilities))

    def price_of(self, point: Vector) -> float:
        return float(self.prices @ point)

    def capped(self, value: Vector | float, chance: Vector | float) -> Vector:
        return np.where(chance > self.most_chance, np.inf, value)

    def of_solutions(self, solutions: Solutions) -> tuple[float, float]:
        """A plan's value, and the probability that `cap` is on. Another cap makes it infinite."""
        problem, scenarios, solutions = self._problem, self._problem.scenarios, Ragged.of(solutions)
        work.spend_on_arrays(10 * len(solutions.values), 50)
        costs, excesses = scenarios.costs(solutions), scenarios.excesses(solutions).T
        values = problem.mean_weight * costs
        for term, exceeds in zip(scenarios.risks, excesses, strict=True):
            values += term.weight * exceeds
        capped = np.zeros(len(costs)) if self.cap is None else excesses[0]
        value, chance = problem.comm.sum(np.array([values, capped]) @ problem.probabilities)
        return float(value + self.measured(costs) + self._of_the_others(solutions)), float(chance)

    def _of_the_others(self, solutions: Solutions) -> float:
        """Of the risks that have a switch, or would need one. Their levels count, not switches."""
        problem, switched = self._problem, self._problem.scenarios.switched
        terms = [
            t for t in problem.scenarios.risks if t.first.cap is not None and not t.first.capped
        ]
        if not (terms := [*switched, *terms]):
            return 0.0
        over = [term.exceeded_by(solutions) for term in terms]
        prices = sum(
            (t.weight * own for t, own in zip(switched, over, strict=False)), 0.0 * over[0]
        )
        penalty, *chances = problem.comm.sum(np.array([prices, *over]) @ problem.probabilities)
        caps = [self.most_under(term.first.cap) for term in terms]
        return np.inf if np.greater(chances, caps).any() else penalty

    def costs_of(self, solutions: Solutions) -> Vector:
        """Of all scenarios, from the solutions of this rank's."""
        return np.concatenate(self._problem.comm.gather(self._problem.scenarios.costs(solutions)))

    def master_objective_at(
        self, point: Vector, costs: Vector, levels: Vector | None = None
    ) -> float:
        """`costs` are of all scenarios. `levels` take the place of the measures with indicators."""
        value = float(self.probabilities @ costs)
        if self.is_the_cost and not self.prices.any():
            return value
        total = self._problem.mean_weight * value + self.prices @ point
        given = iter(() if levels is None else levels[1:])
        for measure, form in self.formulations:
            is_given = levels is not None and form.excess_prices is None
            total += measure.weight * (
                next(given) if is_given else measure.rising(costs, self.probabilities)
            )
        return float(total / self.weight)

    def values_at(self, costs: Vector) -> Vector:
        """On one rank alone, for a row of all scenarios' costs at each point. Without switches."""
        indicators, probabilities = self.indicators, self.probabilities
        values = self._problem.mean_weight * (costs @ probabilities)
        if self.measures:
            values = values + weighted_sum(self.measures, costs, probabilities)
        own = indicators.terms >= 0
        over = costs[:, indicators.scenarios[own]] > indicators.thresholds[own]
        return self.capped(
            values + over @ indicators.prices[own], over @ indicators.chances[own, 0]
        )

    def bound_from(self, value: float, fixed_to_1: Mask) -> float:
        """The least objective, given the master's and the indicators that are fixed to 1."""
        indicators = self.indicators
        total = float(self.weighted(value)) + indicators.prices @ fixed_to_1
        return float(self.within_caps(total, fixed_to_1 @ indicators.chances))

    def within_caps(self, values: Vector | float, chances: Vector) -> Vector:
        """The last axis of `chances` is that of `Indicators.chances`."""
        most = [self.most_chance, *map(self.most_under, self.indicators.other_caps)]
        return np.where((chances > most).any(axis=-1), np.inf, values)

    def weighted(self, values: Vector | float) -> Vector:
        """An infinite value stands for no plan at all, even if it has no weight."""
        scaled = self.weight * np.minimum(np.maximum(values, NO_BOUND), -NO_BOUND)
        return np.where(values == np.inf, np.inf, scaled)

    def master_cutoff(self, value: float, fixed_to_1: Mask) -> float:
        """The master's objective at which `bound_from` reaches the value."""
        spare = float(value - self.indicators.prices @ fixed_to_1)
        return spare / self.weight if self.weight > 0 else np.inf

    def cost_caps(self, value: float, lower_bounds: Vector) -> Vector:
        """The most that each scenario can cost in a plan of this value, given all lower bounds."""
        problem, counts = self._problem, self.probabilities > 0
        most = most_mean(
            value, problem.mean_weight, self.measures, lower_bounds, self.probabilities
        )
        caps = np.full(len(lower_bounds), np.inf)
        if most < np.inf and is_known(lower_bounds[counts].min()):
            spare = max(
                most - float(self.probabilities[counts] @ lower_bounds[counts]), 0.0
            ) + 1e-6 * (1 + abs(most))
            caps[counts] = lower_bounds[counts] + spare / self.probabilities[counts]
        return caps
