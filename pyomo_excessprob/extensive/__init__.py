"""The extensive form (26), and the big M that it needs."""

from .bigm import BigM, derive_big_m, needed_somewhere, too_small_warning, unbounded_error
from .form import ExtensiveForm, with_indicators

__all__ = [
    "BigM",
    "ExtensiveForm",
    "derive_big_m",
    "needed_somewhere",
    "too_small_warning",
    "unbounded_error",
    "with_indicators",
]
