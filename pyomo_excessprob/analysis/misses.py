"""What a given plan breaks whatever the recourse, in the user's names and units."""

from collections.abc import Iterator

import numpy as np

from ..errors import some_of
from ..problem import Problem, Scenario, Vector

_MOST_NAMED = 3
_ROUNDING = 1e-3


def missed_by(problem: Problem, point: Vector) -> str:
    """A sentence, or nothing. All ranks call this together."""
    users_point = point * problem.root_units
    own: dict[str, float] = {}
    for scenario, given in zip(problem.scenarios, problem.given.scenarios, strict=True):
        for name, miss in _misses(scenario, point, given, users_point):
            own[name] = max(own.get(name, 0.0), miss)
    pairs = problem.comm.concatenate(list(own.items()))
    misses = dict(sorted(pairs, key=lambda pair: pair[1]))  # of each name, the largest stays
    if not misses:
        return ""
    names = sorted(misses, key=lambda name: (-misses[name], name))
    listed = some_of((f"{name} by {misses[name]:.3g}" for name in names), _MOST_NAMED)
    hint = " If its values were rounded, give more digits." * (misses[names[0]] <= _ROUNDING)
    return f"The plan misses {listed}.{hint}"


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
