"""The quantile bound: what probing says of a node, given that only so many scenarios can pay."""

import numpy as np

from ...problem import Indices, Mask, Vector
from ..state.objective import Objective


def quantile_bounds(
    objective: Objective, mean: float, lifts: dict[int, float], paid: Mask
) -> tuple[Indices, Vector]:
    """The undecided indicators by falling lift, and a bound for each case that a plan can be in.

    Case j is that the plan pays the first j of them and keeps the next, so that its mean is at
    least that one's lift. In the last case it pays them all. The least of the bounds is the
    optimum over the mixing inequalities of these lifts.
    """
    indicators = objective.indicators
    chosen, values = np.fromiter(lifts, int, len(lifts)), np.fromiter(lifts.values(), float)
    useful = (values > mean) & ~paid[chosen]
    order = np.argsort(-values[useful], kind="stable")
    chosen, means = chosen[useful][order], np.append(values[useful][order], mean)
    prices = indicators.prices @ paid + np.append(0.0, indicators.prices[chosen].cumsum())
    chances = np.vstack([paid @ indicators.chances, indicators.chances[chosen]]).cumsum(axis=0)
    return chosen, objective.within_caps(objective.weighted(means) + prices, chances)
