"""Probing bounds for thousands of indicators, from a few probes.

A probe of scenario k ends with a price on its cut, ``cost >= a_k + g_k @ x``. Let m be the least
of the master's objective plus ``price * g_k @ x``. Scenario j is under its threshold t_j only
where ``a_j + g_j @ x <= t_j``, and there the objective is at least

    m + price * (a_j - t_j + the least of (g_j - g_k) @ x in the box).

That holds for any price from 0. It is tight where the slopes agree, as they often do.
"""

import math
from collections.abc import Callable

import numpy as np

from ...problem import Indices, Vector
from ..master import MasterLP
from ..node import Node, with_set
from ..state.objective import Objective
from .quantile import quantile_bounds


def shared_bounds(
    lp: MasterLP,
    objective: Objective,
    node: Node,
    candidates: Indices,
    accuracy: float,
    is_enough: Callable[[float], bool],
) -> dict[int, float]:
    """`candidates` come by falling excess. Each probe is of the case that holds the bound down."""
    assert node.master_solution is not None
    indicators, value = objective.indicators, node.master_solution.objective
    candidates = candidates[(indicators.terms[candidates] >= 0)]
    if not lp.paths.is_flat:
        return {}
    bounds, known = np.full(len(candidates), value), dict[int, float]()
    probed: set[int] = set()
    misses = 0
    while misses < 3:
        order, cases = quantile_bounds(objective, value, known, node.fixed_to_1)
        rest, lowest = candidates[bounds <= value], int(cases.argmin())
        if is_enough(float(cases[lowest])) or (lowest == len(order) and not len(rest)):
            break
        k = int(order[lowest] if lowest < len(order) else rest[len(rest) // 2])
        if k in probed:
            break
        probed.add(k)
        found = _from_a_probe(lp, objective, node, k, candidates, accuracy)
        misses += int(np.count_nonzero(found > bounds + 0.1 * accuracy) < 10)
        bounds = np.maximum(bounds, found)
        is_useful = bounds > value
        known = dict(zip(candidates[is_useful].tolist(), bounds[is_useful].tolist(), strict=True))
    return known


def _from_a_probe(
    lp: MasterLP, objective: Objective, node: Node, k: int, others: Indices, accuracy: float
) -> Vector:
    indicators = objective.indicators
    found = lp.solve(node.box, with_set(node.fixed_to_0, k), accuracy)
    if found.point is None or not (price := lp.price_of(int(indicators.scenarios[k]))) > 0:
        return np.where(others == k, found.objective, -math.inf)
    own = lp.optimality.best_of(indicators.scenarios[[k]], found.point)[0].slopes[0]
    cuts = lp.optimality.best_of(indicators.scenarios[others], found.point)[0]
    least = lp.least_with(node.box, node.fixed_to_0, price * own)
    excess = cuts.constants - indicators.thresholds[others] + node.box.lowest(cuts.slopes - own)
    return np.maximum(least + price * excess, np.where(others == k, found.objective, -math.inf))
