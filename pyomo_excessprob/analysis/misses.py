"""What a given plan breaks, and by how much, in the user's names and units."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..errors import some_of
from ..presolve.conflict import ConflictFinder
from ..problem import Problem, Scenario, Vector
from ..runner.infeasibility import listed, requirement
from ..solvers import Highs, Request, within

_MOST_SEEN = 1000  # scenarios
_MOST_NAMED = 3
_ROUNDING = 1e-3


def missed_by(problem: Problem, point: Vector, failed: Sequence[str]) -> str:
    """A sentence or two, or nothing. All ranks call this together.

    `failed` names the scenarios that have no recourse.
    """
    suspects, names = set(failed), problem.given.scenarios.names
    places = [place for place, name in enumerate(names) if name in suspects or not suspects]
    if whatever_the_recourse := _missed_in_any_case(problem, point, places[:_MOST_SEEN]):
        return whatever_the_recourse
    shown, sentences = set(failed[:_MOST_NAMED]), []
    given = problem.given.scenarios
    for scenario in (given[place] for place, name in enumerate(given.names) if name in shown):
        if misses := _least_misses(scenario, point * problem.root_units):
            missed = some_of((f"{name} by {miss:.6g}" for name, miss in misses), _MOST_NAMED)
            sentences.append(f"In scenario {scenario.name}, the nearest recourse misses {missed}.")
        if misses and scenario.name == failed[0]:
            sentences += _causes(scenario, point * problem.root_units, [name for name, _ in misses])
    return " ".join(problem.comm.concatenate(sentences))


def _causes(scenario: Scenario, point: Vector, known: list[str]) -> list[str]:
    """The row that is missed is often a balance, and the cause a limit that it runs into."""
    lower, upper = scenario.program.lower.copy(), scenario.program.upper.copy()
    held = scenario.path[0].columns[~np.isnan(point)]
    lower[held] = upper[held] = point[~np.isnan(point)]
    fixed = replace(scenario, program=replace(scenario.program, lower=lower, upper=upper))
    with within(2.0):
        members = ConflictFinder([fixed]).find()
    own = [requirement(fixed, m, held) for m in members if m.kind == "row" or m.index not in held]
    is_news = any(each.name not in known for each in own)
    return [f"There, the plan leaves no way to meet all of {listed(own)}."] * is_news


def _least_misses(scenario: Scenario, point: Vector) -> list[tuple[str, float]]:
    """The rows that a recourse misses when their sum is least, the largest first."""
    program, values = scenario.program, np.full(scenario.program.width, np.nan)
    values[scenario.path[0].columns] = point
    is_held = ~np.isnan(values)
    rest, rows = program.with_fixed(is_held, values), program.rows_touching(~is_held)
    unit = sparse.eye_array(rest.height)
    elastic = replace(
        replace(rest, cost=np.zeros(rest.width)).with_columns(
            np.ones(2 * rest.height), 0, np.inf, False
        ),
        matrix=sparse.hstack([rest.matrix, unit, -unit], format="csr"),
    )
    found = Highs().load(elastic).solve(Request(work=2.0, rel_gap=1e-3)).values
    if found is None:
        return []
    amounts, places = found[rest.width :].reshape(2, -1).sum(axis=0), np.flatnonzero(rows)
    order = np.argsort(-amounts, kind="stable")[: (amounts > 1e-7).sum()]
    return [(scenario.row_name(places[row]), float(amounts[row])) for row in order]


def _missed_in_any_case(problem: Problem, point: Vector, places: Sequence[int]) -> str:
    users_point = point * problem.root_units
    own: dict[str, float] = {}
    for place in places:
        scenario, given = problem.scenarios[place], problem.given.scenarios[place]
        for name, miss in _misses(scenario, point, given, users_point):
            own[name] = max(own.get(name, 0.0), miss)
    pairs = problem.comm.concatenate(list(own.items()))
    misses = dict(sorted(pairs, key=lambda pair: pair[1]))  # of each name, the largest stays
    if not misses:
        return ""
    names = sorted(misses, key=lambda name: (-misses[name], name))
    worst = some_of((f"{name} by {misses[name]:.3g}" for name in names), _MOST_NAMED)
    hint = " If its values were rounded, give more digits." * (misses[names[0]] <= _ROUNDING)
    return f"The plan misses {worst}.{hint}"


def _misses(
    scenario: Scenario, point: Vector, given: Scenario, users_point: Vector
) -> Iterator[tuple[str, float]]:
    """A row counts if it is missed in the search's units or in the user's."""
    program, is_held = given.program, ~np.isnan(point)
    columns = given.path[0].columns[is_held]
    scaled, values = np.zeros(scenario.program.width), np.zeros(program.width)
    scaled[columns], values[columns] = point[is_held], users_point[is_held]
    is_open = np.ones(program.width, dtype=bool)
    is_open[columns] = False
    levels = program.matrix @ values
    amounts = np.maximum(program.row_lower - levels, levels - program.row_upper)
    rows = np.union1d(program.missed_rows(values), scenario.program.missed_rows(scaled))
    closed = np.flatnonzero(~program.rows_touching(is_open) & (amounts > 0))
    for row in np.intersect1d(rows, closed).tolist():
        yield f"the row {given.row_name(row)}", float(amounts[row])
    for column in np.intersect1d(program.missed_bounds(values), columns).tolist():
        below, above = (
            program.lower[column] - values[column],
            values[column] - program.upper[column],
        )
        side = "lower" if below > above else "upper"
        yield f"the {side} bound of {given.column_names[column]}", float(max(below, above))
