"""A cap on a probability, as a row over one binary for each scenario."""

import math

import numpy as np

from ..risk.measure import ROUNDING
from .program import Vector


def chance_row(probabilities: Vector, cap: float) -> tuple[Vector, float]:
    """Its coefficients and its upper end, so large that no tolerance is worth a scenario."""
    least = probabilities[probabilities > 0].min()
    multiples = probabilities / least
    if multiples.max() <= 1e4 and abs(multiples - multiples.round()).max() < 1e-10:
        return multiples.round(), float(math.floor((cap + ROUNDING) / least))
    return np.multiply(1e4, probabilities), 1e4 * (cap + ROUNDING)
