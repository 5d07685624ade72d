"""The quantile bound: what probing says of a node, given that only so many scenarios can pay."""

import numpy as np

from ...problem import Indices, Mask, Vector
from ..state.objective import Objective


def quantile_bounds(
    objective: Objective, mean: float, probing_bounds: dict[int, float], fixed_to_1: Mask
) -> tuple[Indices, Vector]:
    """The undecided indicators by falling lift, and a bound for each case that a plan can be in.

    Case j is that the plan pays the first j of them and keeps the next, so that its mean is at
    least that one's lift. In the last case it pays them all. The least of the bounds is the
    optimum over the mixing inequalities of these lifts.
    """
    indicators = objective.indicators
    chosen, values = (
        np.fromiter(probing_bounds, int, len(probing_bounds)),
        np.fromiter(probing_bounds.values(), float),
    )
    useful = (values > mean) & ~fixed_to_1[chosen]
    order = np.argsort(-values[useful], kind="stable")
    chosen, means = chosen[useful][order], np.append(values[useful][order], mean)
    prices = indicators.prices @ fixed_to_1 + np.append(0.0, indicators.prices[chosen].cumsum())
    chances = np.vstack([fixed_to_1 @ indicators.chances, indicators.chances[chosen]]).cumsum(
        axis=0
    )
    return chosen, objective.within_caps(objective.weighted(means) + prices, chances)
