"""What a scenario's cost gains from a unit more on each row's right-hand side."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..presolve.scaling import in_units, units_alone
from ..problem import Scenario, Vector
from ..solvers import Highs, Outcome


def shadow_prices(scenario: Scenario, solution: Vector, limits: Collection[str]) -> Vector:
    """In the user's sense, with the shared and the integer variables held. NaN if none are known.

    `limits` names the risks with a weight or a cap. One that the recourse has kept stays kept.
    """
    height, prices = scenario.program.height, np.full(scenario.program.height, np.nan)
    if np.isnan(solution).any():
        return prices
    program = scenario.program
    for risk in scenario.risks:
        level, counts = scenario.level(risk, solution), risk.name in limits
        if risk.coefficients is not None and counts and not risk.exceeded_by(level):
            end = max(risk.threshold, level) - risk.offset
            program = program.with_rows(risk.coefficients[None], -math.inf, end)
    scenario = replace(scenario, program=program, risks=())
    rows, columns = units_alone(scenario)
    program = in_units(scenario, rows, columns).program
    values = solution if columns is None else solution / columns
    is_held = program.integer | ~scenario.is_recourse
    duals = np.zeros(program.height)
    if not is_held.all():
        # The solution meets its rows only to a tolerance, which the LP must not hold against it.
        levels = program.matrix @ values
        lower, upper = np.minimum(program.row_lower, levels), np.maximum(program.row_upper, levels)
        lp = replace(program, row_lower=lower, row_upper=upper).with_fixed(is_held, values)
        model = Highs().load(lp)
        if model.solve().outcome is not Outcome.OPTIMAL:
            return prices
        duals[program.rows_touching(~is_held)] = model.duals()
    return ((-1.0 if scenario.maximize else 1.0) * duals / (1.0 if rows is None else rows))[:height]
