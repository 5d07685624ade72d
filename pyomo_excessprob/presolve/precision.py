"""What no choice of units can bring within a solver's precision."""

import numpy as np

from ..problem import Mask, Problem, Scenario, Scenarios, Vector
from .needed_bounds import needed_bounds

_FAINT_ENTRY, _FAINT_COST = 1e-8, 1e-6  # a solver's tolerances may overlook these
_ROUNDING = 1e-13  # an entry below this is what is left of a zero
_NEGLIGIBLE = 1e-5  # for a faint term over its variable's whole range
_LARGEST = 1e13
_MOST = 20


def imprecise_entries(given: Problem, scenarios: Scenarios) -> list[str]:
    """Names the rows of this rank's conditioned scenarios that can make a solver's bound wrong."""
    whole, doubts = scenarios.stacked, list[str]()
    sizes = abs(whole.matrix.data)
    extreme = np.flatnonzero((sizes < _FAINT_ENTRY) | (sizes > _LARGEST))
    columns = np.append(
        whole.matrix.indices[extreme], np.flatnonzero(_faint(whole.cost, _FAINT_COST))
    )
    is_doubtful = scenarios.each(
        lambda kind: any(_faint(terms, least).any() for _, terms, least in _levels(kind)[1:])
    )
    is_doubtful[scenarios.of_columns(columns)] = True
    for index in np.flatnonzero(is_doubtful).tolist():
        if len(doubts) < _MOST:
            doubts += _imprecise_in(given.scenarios[index], scenarios[index])
    return doubts


def _levels(scenario: Scenario) -> list[tuple[str, Vector, float]]:
    """The expressions that a plan wants low, and the least coefficient that is safe in each."""
    watched = [
        (risk.name, risk.coefficients, _FAINT_ENTRY)
        for risk in scenario.risks
        if (risk.matters or risk.cap is not None) and risk.coefficients is not None
    ]
    return [("the objective", scenario.program.cost, _FAINT_COST), *watched]


def _faint(terms: Vector, least: float) -> Mask:
    return (terms != 0) & (abs(terms) < least)


def _imprecise_in(users: Scenario, scenario: Scenario) -> list[str]:
    program = scenario.program
    box = needed_bounds(scenario)
    data, rows, columns = program.matrix.data, program.entry_rows, program.matrix.indices
    up, down = np.maximum(box.upper, 0.0), np.maximum(-box.lower, 0.0)
    # A solver that overlooks a term loses what the variable could do for the row.
    has_lower, has_upper = (
        np.isfinite(program.row_lower)[rows],
        np.isfinite(program.row_upper)[rows],
    )
    helps_up = np.where(data > 0, has_lower, has_upper)
    helps_down = np.where(data > 0, has_upper, has_lower)
    # Where that costs, it would have to go too far to pay.
    price = np.where(abs(data) < _ROUNDING, program.cost[columns], 0.0)
    far = np.maximum(
        np.where(helps_up & (price < _FAINT_COST), up[columns], 0.0),
        np.where(helps_down & (price > -_FAINT_COST), down[columns], 0.0),
    )
    is_faint = (abs(data) < _FAINT_ENTRY) & (abs(data) * far > _NEGLIGIBLE)
    entries = np.flatnonzero(is_faint | (abs(data) > _LARGEST))[:_MOST]
    places = [(users.row_name(rows[entry]), columns[entry]) for entry in entries.tolist()]
    for name, terms, least in _levels(scenario):
        faint = np.flatnonzero(_faint(terms, least))
        gains = abs(terms[faint]) * np.where(terms < 0, up, down)[faint]
        places += [(name, column) for column in faint[gains > _NEGLIGIBLE][:_MOST].tolist()]
    return [f"{users.column_names[column]} in {row}" for row, column in places]
