"""A cap on a probability, as a row over one binary for each scenario."""

import math

import numpy as np

from ..risk.rounding import with_rounding
from .program import Vector


def chance_row(probabilities: Vector, cap: float) -> tuple[Vector, float]:
    """Its coefficients and its upper end, so large that no tolerance is worth a scenario."""
    least, most = probabilities[probabilities > 0].min(), with_rounding(cap, probabilities)
    multiples = probabilities / least
    if multiples.max() <= 1e4 and abs(multiples - multiples.round()).max() < 1e-10:
        return multiples.round(), float(math.floor(most / least))
    return 1e4 * np.minimum(probabilities / most, 2.0), 1e4
