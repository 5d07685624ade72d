"""The extensive form (26), and the big M that it needs."""

from .bigm import (
    BigM,
    derive_big_m,
    highest_cost,
    needed_somewhere,
    too_small_warning,
    unbounded_error,
)
from .form import ExtensiveForm, has_moving_levels, with_indicators

__all__ = [
    "BigM",
    "ExtensiveForm",
    "derive_big_m",
    "has_moving_levels",
    "highest_cost",
    "needed_somewhere",
    "too_small_warning",
    "unbounded_error",
    "with_indicators",
]
