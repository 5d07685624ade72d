"""The error for bad input, and the checks and wording that raise it."""

import difflib
import math
from collections.abc import Iterable
from numbers import Real


class InputError(ValueError):
    """A model, file or option cannot be used. The message names the cause and the remedy."""


def finite(what: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        shown = repr(value) if "\n" not in repr(value) else f"a {type(value).__name__}"
        raise InputError(f"{what} is {shown}; give a finite number.")
    return float(value)


def nonnegative(what: str, value: object) -> float:
    number = finite(what, value)
    if number < 0:
        raise InputError(f"{what} is negative ({number:g}); give zero or more.")
    return number


def fraction(what: str, value: object) -> float:
    if (number := nonnegative(what, value)) > 1:
        raise InputError(f"{what} is {number:g}. Give a fraction, such as 0.05.")
    return number


def did_you_mean(word: str, known: Iterable[str]) -> str:
    near = difflib.get_close_matches(word, list(known), 1, 0.8)
    return f" Did you mean {near[0]}?" if near else ""


def some_of(names: Iterable[object], most: int = 8) -> str:
    """A list of names, short enough for a message."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest
