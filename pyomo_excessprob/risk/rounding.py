"""Probabilities as they were meant, whatever floating point has made of them."""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def with_rounding(cap: float, probabilities: ArrayLike) -> float:
    """The highest sum of these probabilities that counts as within the cap.

    It leaves room for rounding errors, which is far less than the rarest scenario has.
    """
    masses, cap = np.asarray(probabilities), max(cap, *as_meant([cap]))
    return cap + max(1e-4 * float(masses[masses > 0].min(initial=1e-5)), 1e-12 * cap)


def as_meant(numbers: Any) -> Any:
    """If all are short decimals or simple fractions in single precision, then those in double.

    As ``numpy.float32``, 0.1 is 0.100000001, and would break a cap of 0.1.
    """
    meant: dict[float, float] = {}
    for number in np.unique(np.asarray(numbers, dtype=float)).tolist():
        if not 0 <= number <= 1 or float(single := np.float32(number)) != number:
            return numbers
        if (number * 2**16).is_integer():  # too short a binary fraction to have been rounded
            meant[number] = number
            continue
        simple = (float(f"{number:.6g}"), float(Fraction(number).limit_denominator(1000)))
        if (found := next((each for each in simple if np.float32(each) == single), None)) is None:
            return numbers
        meant[number] = found
    return numbers if all(k == v for k, v in meant.items()) else [meant[n] for n in numbers]
