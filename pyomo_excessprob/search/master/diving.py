"""Diving: round a few of the master's variables, solve it again, and so on to an integral point."""

import math

import numpy as np

from ... import parameters
from ...problem import Box, Mask, Vector
from ...solvers import governor
from ..node import MasterSolution
from .lp import MasterLP


def dive(
    lp: MasterLP, box: Box, fixed_to_0: Mask, levels: Vector, accuracy: float, integer: Mask
) -> tuple[Box, MasterSolution]:
    """Returns the box with its roundings, and the master's solution there.

    That is still fractional if the turn has ended.
    """
    found = lp.solve(box, fixed_to_0, accuracy, levels=levels)
    while found.point is not None and not governor().turn_is_over():
        point = found.point
        fractional = np.flatnonzero(integer & (abs(point - point.round()) > 1e-9))
        if not len(fractional):
            break
        # Below 1 it is most often a fixed charge, which a rounding down only moves elsewhere.
        ends = np.where((point > 0) & (point < 1), 1.0, point.round())
        nearest = fractional[np.argsort(abs(ends - point)[fractional], kind="stable")]
        first, some = nearest[:1], nearest[: math.ceil(len(nearest) / parameters.DIVING_STEPS)]
        others = np.floor(point) + np.ceil(point) - ends
        for chosen, to in [(some, ends), (first, ends), (first, others)][len(some) == 1 :]:
            lower, upper = box.lower.copy(), box.upper.copy()
            up, down = chosen[to[chosen] > point[chosen]], chosen[to[chosen] < point[chosen]]
            lower[up], upper[down] = to[up], to[down]
            found = lp.solve(Box(lower, upper), fixed_to_0, accuracy, levels=levels)
            if found.point is not None:
                box = Box(lower, upper)
                break
    return box, found
