"""Pyomo's units: a block's settings, in the units of what they are compared with."""

import sys
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.units_container import UnitsError

from ..errors import InputError


def _units_of(expression: Any) -> Any:
    """None if it has none. Raises `UnitsError` if its terms differ."""
    # Pyomo loads pint for a model's first unit, and we need not pay for that otherwise.
    if "pint" not in sys.modules or not hasattr(expression, "is_numeric_type"):
        return None
    found = pyo.units.get_units(expression)
    return None if found is None or str(found) == "dimensionless" else found


def unit_of(expression: Any) -> Any:
    """What gives a plain number the expression's units."""
    try:
        found = _units_of(expression)
    except UnitsError:
        return 1
    return 1 if found is None else found


def as_plain(setting: Any, expression: Any, what: str) -> Any:
    """The setting as so many of the expression's units. A mutable parameter stays one."""
    try:
        if (own := _units_of(setting)) is None:
            return setting
        wanted = _units_of(expression)
        return (1 if wanted is None else pyo.units.convert_value(1.0, own, wanted)) * setting / own
    except (UnitsError, TypeError) as error:  # pint's own errors are TypeErrors
        raise InputError(
            f"{what} has units that do not suit what it applies to "
            f"({' '.join(str(error).split())[:200]}). Correct the units, or give a plain number."
        ) from None
