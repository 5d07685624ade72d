"""Randomness moved to where SMPS readers take it: the last stage's rows and costs.

Each scenario keeps its cost and its feasible plans.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...problem import Indices, Program, Scenario, Vector
from .names import distinct


def with_random_recourse_only(scenarios: Sequence[Scenario]) -> list[Scenario]:
    """A column then has the same bounds in every scenario that has it."""
    names = dict.fromkeys(name for scenario in scenarios for name in scenario.column_names)
    place = {name: column for column, name in enumerate(names)}
    places = [np.array([place[name] for name in s.column_names], dtype=int) for s in scenarios]
    least, most = np.full((3, len(place)), np.inf), np.full((3, len(place)), -np.inf)
    for scenario, own in zip(scenarios, places, strict=True):
        numbers = (scenario.program.cost, scenario.program.lower, scenario.program.upper)
        least[:, own] = np.minimum(least[:, own], numbers)
        most[:, own] = np.maximum(most[:, own], numbers)
    has_random_constant = len({scenario.program.offset for scenario in scenarios}) > 1
    result = []
    for scenario, own in zip(scenarios, places, strict=True):
        scenario = _with_bounds_as_rows(scenario, least[1:, own], most[1:, own])
        root = scenario.path[0].columns
        scenario = _with_copies(scenario, root[least[0, own[root]] < most[0, own[root]]])
        scenario = _with_constant_as_column(scenario) if has_random_constant else scenario
        columns, rows = distinct(scenario.column_names), distinct(scenario.row_names)
        result.append(replace(scenario, column_names=columns, row_names=rows))
    return result


def _with_bounds_as_rows(scenario: Scenario, least: Vector, most: Vector) -> Scenario:
    """The columns get the loosest of all scenarios' lower and upper bounds."""
    own, is_random = scenario.program, least < most
    if not is_random.any():
        return scenario
    lower, upper = np.where(is_random, (own.lower, own.upper), [[-np.inf], [np.inf]])
    bounded = np.flatnonzero((lower > -np.inf) | (upper < np.inf))
    program = replace(own, lower=least[0], upper=most[1]).with_rows(
        _picking(own, bounded), lower[bounded], upper[bounded]
    )
    rows = [*scenario.row_names, *_named(scenario, bounded, "bound")]
    return replace(scenario, program=program, row_names=rows)


def _with_copies(scenario: Scenario, columns: Indices) -> Scenario:
    """A copy in the last stage pays for each of these columns."""
    if not len(columns):
        return scenario
    own = scenario.program
    cost = own.cost.copy()
    cost[columns] = 0.0
    wider = replace(own, cost=cost).with_columns(own.cost[columns], -np.inf, np.inf, integer=False)
    copies = np.arange(own.width, wider.width)
    names = _named(scenario, columns, "copy")
    return replace(
        scenario,
        program=wider.with_rows(_picking(wider, copies) - _picking(wider, columns), 0.0, 0.0),
        column_names=[*scenario.column_names, *names],
        row_names=[*scenario.row_names, *names],
    )


def _with_constant_as_column(scenario: Scenario) -> Scenario:
    own = scenario.program
    program = replace(own, offset=0.0).with_columns([own.offset], 1.0, 1.0, integer=False)
    return replace(scenario, program=program, column_names=[*scenario.column_names, "constant"])


def _picking(program: Program, columns: Indices) -> sparse.csr_array:
    return sparse.eye_array(program.width, format="csr")[columns]


def _named(scenario: Scenario, columns: Indices, ending: str) -> list[str]:
    return [f"{scenario.column_names[column]}.{ending}" for column in columns.tolist()]
