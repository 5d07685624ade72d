"""Splitting a box in two, so that no first stage is lost."""

import math

import numpy as np

from ...problem import Box, Mask, Vector
from ...tolerances import SMALLEST_RANGE


def split(box: Box, integer: Mask, centre: Vector, *scores: Vector) -> tuple[Box, Box] | None:
    """Split near `centre`, on the variable with the highest score. Integers come first.

    Each set of scores is looked at only if those before it favour no variable.
    None if the box is too small to split.
    """
    width = box.width
    open_ = np.where(integer, width >= 1, width > SMALLEST_RANGE * (1 + abs(centre)))
    relative = np.minimum(width / (1 + abs(centre)), 1e9)
    for score in (*scores, relative):
        for kind in (integer, ~integer):
            eligible = np.where(open_ & kind, score, 0.0)
            if eligible.max(initial=0.0) > 1e-9:
                variable = int(eligible.argmax())
                return _at(box, variable, centre[variable], bool(integer[variable]))
    return None


def _at(box: Box, variable: int, value: float, integer: bool) -> tuple[Box, Box]:
    lower, upper = float(box.lower[variable]), float(box.upper[variable])
    if upper - lower == math.inf:
        # Each such split doubles the finite part.
        reach = max(abs(value), 1.0)
        value += reach if upper == math.inf else -reach
    elif not integer:
        value = min(max(value, lower + 0.2 * (upper - lower)), upper - 0.2 * (upper - lower))
    if integer:
        below = min(max(math.floor(value + 1e-6), lower), upper - 1)
        return box.split(variable, below, below + 1)
    # Both halves keep the value: optima sit on breakpoints, and a slab cut out could lose one.
    return box.split(variable, value, value)
