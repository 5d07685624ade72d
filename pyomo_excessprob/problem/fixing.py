"""First-stage variables that the user holds at given values."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import InputError, did_you_mean, finite, some_of
from ..tolerances import FEASIBILITY, INTEGRALITY
from .names import Names
from .scenario import Scenario


def by_name(given: Any) -> dict[str, float]:
    """From any mapping, whose keys are names, patterns or Pyomo's variables."""
    if given is not None and not hasattr(given, "items"):
        raise InputError('fix is no dictionary. Give one such as {"open[north]": 1}.')
    named = {str(getattr(k, "name", k)): v for k, v in ({} if given is None else given).items()}
    return {
        name: finite(f"In fix, {name}", int(value) if isinstance(value, bool | np.bool_) else value)
        for name, value in named.items()
    }


@lru_cache(maxsize=4)
def places(fix: tuple[tuple[str, float], ...], first_stage: tuple[str, ...]) -> dict[int, float]:
    """A later entry overrides an earlier one, so that a member can differ from its variable."""
    names, values = Names(first_stage), dict[int, float]()
    for pattern, value in fix:
        if not (found := names.find(pattern)):
            hint = did_you_mean(pattern, first_stage) or f" Those are {some_of(first_stage)}."
            raise InputError(f"fix has {pattern}, which is no first-stage variable.{hint}")
        values |= dict.fromkeys(found.values(), value)
    return values


def require_first_stage(fix: Mapping[str, float], scenario: Scenario) -> None:
    if unknown := _unmatched(tuple(fix), scenario.path[0].variables):
        names = Names(list(scenario.column_names))
        if later := [pattern for pattern in unknown if names.find(pattern)]:
            raise InputError(
                f"fix has {later[0]}, which is no first-stage variable: it is decided in each "
                "scenario. Make it first-stage, or bound it in the model."
            )


@lru_cache(maxsize=4)
def _unmatched(patterns: tuple[str, ...], first_stage: tuple[str, ...]) -> list[str]:
    names = Names(first_stage)
    return [pattern for pattern in patterns if not names.find(pattern)]


def held(scenario: Scenario, values: dict[int, float]) -> Scenario:
    """`values` is by the places in the root's variables."""
    program, root = scenario.program, scenario.path[0]
    lower, upper = program.lower.copy(), program.upper.copy()
    for place, value in values.items():
        column, name = root.columns[place], root.variables[place]
        if program.integer[column] and abs(value - round(value)) > INTEGRALITY:
            raise InputError(f"fix holds the integer {name} at {value:g}. Give a whole number.")
        if not lower[column] - FEASIBILITY <= value <= upper[column] + FEASIBILITY:
            raise InputError(
                f"fix holds {name} at {value:g}, but in scenario {scenario.name} its bounds are "
                f"{lower[column] + 0.0:g} and {upper[column]:g}. Give a value between them."
            )
        value = round(value) if program.integer[column] else value
        lower[column] = upper[column] = min(max(value, lower[column]), upper[column])
    return replace(scenario, program=replace(program, lower=lower, upper=upper))
