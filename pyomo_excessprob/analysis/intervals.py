"""Two-sided confidence intervals from independent draws."""

from ..problem import Vector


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
