"""The paper's theta, for each scenario on any rank and each level that its cost may pass."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...problem import Box, Indices, Mask, Problem, Vector
from ...risk import Formulation
from ...tolerances import NO_BOUND
from ..node import MasterSolution, Node, with_set


@dataclass(frozen=True)
class Indicators:
    """An indicator that is fixed to 0 holds its scenario's cost to a level. At 1 it has a price.

    A block's threshold is fixed. The value at risk has a level that moves; these are numbered
    from 1, and a vector of *levels* starts with a 0 for the fixed ones.

    A switch under a cap is an indicator too. It is a variable of the master, which has its price.
    """

    scenarios: Indices  # positions among all scenarios
    terms: Indices  # positions among a scenario's risks, or -1
    moves_with: Indices  # among the levels
    switches: Indices  # among the first stage, or -1
    thresholds: Vector  # above that level
    plan_thresholds: Vector
    prices: Vector  # what a 1 adds to the objective
    chances: Vector  # and to each capped probability: the first block's, then the others'
    other_caps: list[float]
    moving: Sequence[Formulation]
    probabilities: Vector

    @classmethod
    def of(
        cls, problem: Problem, moving: Sequence[Formulation], probabilities: Vector
    ) -> "Indicators":
        """All ranks call this together."""

        def rows(*columns: Any) -> Vector:
            return np.column_stack(np.broadcast_arrays(*columns)).astype(float)

        own, mine = problem.probabilities, [np.zeros((0, 9))]
        places = problem.start + np.arange(len(own))
        for k, term in enumerate(problem.scenarios.risks):
            ends, price = (term.bound_threshold, term.plan_threshold), own * term.weight
            everyone = rows(places, k, 0, -1, 0, *ends, price, own * term.capped)
            mine.append(everyone[term.on_cost & term.matters & (own > 0)])
        blocks = np.concatenate(problem.comm.gather(np.concatenate(mine)))
        parts, counted = (
            [blocks[np.argsort(blocks[:, 0], kind="stable")]],
            np.flatnonzero(probabilities),
        )
        caps, masses = [form.most_chance for form in moving], probabilities[counted]
        for level in range(1, len(moving) + 1):
            parts.append(rows(counted, -1, level, -1, level, 0, 0, 0, masses))
        for k, switch in enumerate(problem.scenarios[0].switches):
            if switch.risk.cap is not None:
                caps.append(switch.risk.cap)
                slots = problem.switch_slots[counted, k]
                parts.append(rows(counted, -1, 0, slots, len(caps), math.inf, math.inf, 0, masses))
        table = np.concatenate(parts).T.copy()
        scenarios, terms, levels, switches, cap = table[:5].astype(int)
        thresholds, plan_thresholds, prices, own_chances = table[5:]
        chances = own_chances[:, None] * (cap[:, None] == np.arange(len(caps) + 1))
        return cls(
            scenarios,
            terms,
            levels,
            switches,
            thresholds,
            plan_thresholds,
            prices,
            chances,
            caps,
            moving,
            probabilities,
        )

    def __len__(self) -> int:
        return len(self.scenarios)

    def best_levels(self, costs: Vector) -> Vector:
        return np.array(
            [0.0, *(form.best_level(costs, self.probabilities) for form in self.moving)]
        )

    def excess(
        self, costs: Vector, levels: Vector | None = None, for_a_plan: bool = False
    ) -> Vector:
        """`costs` are of all scenarios. By default, a level that moves is at its best for them."""
        excess = costs[self.scenarios] - (self.plan_thresholds if for_a_plan else self.thresholds)
        if not self.moving:
            return excess
        levels = self.best_levels(costs) if levels is None else levels
        return excess - levels[self.moves_with]

    def exceeded(self, costs: Vector, levels: Vector | None = None, lenient: bool = False) -> Mask:
        """`lenient` overlooks what may be an LP's slack."""
        return self.excess(costs, levels) > (self._slack(costs) if lenient else 0.0)

    def excess_in(self, relaxed: MasterSolution) -> Vector:
        """At the master's point, beyond what may be an LP's slack."""
        assert relaxed.costs is not None and relaxed.point is not None
        excess = self.excess(relaxed.costs, relaxed.levels) - self._slack(relaxed.costs)
        is_switch = self.switches >= 0
        excess[is_switch] = relaxed.point[self.switches[is_switch]] - 1e-13  # times its M
        return excess

    def _slack(self, costs: Vector) -> Vector:
        sizes = np.where(self.terms < 0, abs(costs[self.scenarios]), abs(self.thresholds))
        return 1e-7 * (1 + np.minimum(sizes, -NO_BOUND))

    def align(self, node: Node) -> None:
        """A switch that is decided, in the box or as an indicator, becomes so in the other."""
        if len(own := np.flatnonzero(self.switches >= 0)):
            lower, upper, variables = (
                node.box.lower.copy(),
                node.box.upper.copy(),
                self.switches[own],
            )
            node.fixed_to_1 = with_set(node.fixed_to_1, own[lower[variables] > 0])
            node.fixed_to_0 = with_set(node.fixed_to_0, own[upper[variables] < 1])
            lower[variables[node.fixed_to_1[own]]], upper[variables[node.fixed_to_0[own]]] = (
                1.0,
                0.0,
            )
            node.box = Box(lower, upper)

    def forced_to_1(self, lower_bounds: Vector, lenient: bool = False) -> Mask:
        """Those that are 1 in every plan whose costs are above these bounds."""
        return self.exceeded(
            lower_bounds, np.append(0.0, np.full(len(self.moving), math.inf)), lenient
        )
