"""The quantile bound: what probing says of a node, given the price of each indicator that is 1."""

import numpy as np

from ...problem import Indices, Mask, Vector
from ..state.objective import Objective


def quantile_bounds(
    objective: Objective, value: float, probing_bounds: dict[int, float], fixed_to_1: Mask
) -> tuple[Indices, Vector]:
    """The undecided indicators by falling probing bound, and a bound for each case of a plan.

    In case j the first j of them are 1 and the next is 0, so the master's objective is at least
    that one's probing bound. In the last case all are 1. The least of the bounds is the optimum
    over the mixing inequalities of the probing bounds. `value` is the master's objective.
    """
    indicators = objective.indicators
    chosen, values = (
        np.fromiter(probing_bounds, int, len(probing_bounds)),
        np.fromiter(probing_bounds.values(), float),
    )
    useful = (values > value) & ~fixed_to_1[chosen]
    order = np.argsort(-values[useful], kind="stable")
    chosen, objectives = chosen[useful][order], np.append(values[useful][order], value)
    prices = indicators.prices @ fixed_to_1 + np.append(0.0, indicators.prices[chosen].cumsum())
    chances = np.vstack([fixed_to_1 @ indicators.chances, indicators.chances[chosen]]).cumsum(
        axis=0
    )
    return chosen, objective.within_caps(objective.weighted(objectives) + prices, chances)
