"""Confidence intervals from independent draws. They are two-sided, but for `upper_limit`."""

import numpy as np

from .measure import Vector


def of_mean(values: Vector, confidence: float) -> list[float]:
    """Student's t."""
    from scipy.special import stdtrit

    count = len(values)
    half = stdtrit(count - 1, (1 + confidence) / 2) * values.std(ddof=1) / count**0.5
    return [float(values.mean() - half), float(values.mean() + half)]


def of_share(hits: int, count: int, confidence: float) -> list[float]:
    """Clopper and Pearson's exact binomial interval."""
    from scipy.special import betaincinv

    tail = (1 - confidence) / 2
    low = betaincinv(hits, count - hits + 1, tail) if hits else 0.0
    high = betaincinv(hits + 1, count - hits, 1 - tail) if hits < count else 1.0
    return [float(low), float(high)]


def of_quantile(values: Vector, alpha: float, confidence: float) -> list[float] | None:
    """Between two order statistics, for any distribution. None if the draws are too few."""
    from scipy.special import bdtr

    tail, ordered = (1 - confidence) / 2, np.sort(values)
    # The chance that no more than so many draws fall under the quantile.
    at_most = bdtr(np.arange(len(values)), len(values), alpha)
    low, high = int((at_most <= tail).sum()) - 1, int((at_most < 1 - tail).sum())
    return None if low < 0 or high == len(values) else [float(ordered[low]), float(ordered[high])]


def upper_limit(values: Vector, confidence: float) -> float:
    """One-sided, of the mean, by Student's t."""
    from scipy.special import stdtrit

    count = len(values)
    return float(values.mean() + stdtrit(count - 1, confidence) * values.std(ddof=1) / count**0.5)
