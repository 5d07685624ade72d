"""A scenario that was never a Pyomo model, as one for mpi-sppy."""

import math
from typing import Any

import pyomo.environ as pyo

from ..errors import InputError
from ..problem import Scenario
from ..silence import no_log_files
from .sense import PROBABILITY


def as_model(scenario: Scenario) -> Any:
    """Each variable has its column's name. The constraints are one list, called `rows`."""
    if len(scenario.path) > 1:
        raise InputError(
            "Only a set with two stages can be had as mpi-sppy's models. Use the program's solve."
        )
    with no_log_files():
        from mpisppy.scenario_tree import ScenarioNode

    program, model, variables = scenario.program, pyo.ConcreteModel(str(scenario.name)), []
    for column, name in enumerate(scenario.column_names):
        bounds = _finite(program.lower[column]), _finite(program.upper[column])
        domain = pyo.Integers if program.integer[column] else pyo.Reals
        variables.append(pyo.Var(domain=domain, bounds=bounds))
        model.add_component(_unused(model, name), variables[-1])
    model.add_component(_unused(model, "rows"), rows := pyo.ConstraintList())
    matrix = program.matrix
    for row in range(program.height):
        own = slice(*matrix.indptr[row : row + 2])
        pairs = zip(matrix.data[own].tolist(), matrix.indices[own].tolist(), strict=True)
        body = sum((value * variables[column] for value, column in pairs), 0 * variables[0])
        lower, upper = _finite(program.row_lower[row]), _finite(program.row_upper[row])
        if lower is not None or upper is not None:
            rows.add(body == lower if lower == upper else (lower, body, upper))
    sign, sense = (-1.0, pyo.maximize) if scenario.maximize else (1.0, pyo.minimize)
    terms = [
        sign * price * each for price, each in zip(program.cost.tolist(), variables, strict=True)
    ]
    objective = pyo.Objective(expr=sum(terms) + sign * program.offset, sense=sense)
    model.add_component(_unused(model, "objective"), objective)
    shared = scenario.shared.tolist()
    cost, listed = sum(terms[column] for column in shared), [variables[c] for c in shared]
    model._mpisppy_node_list = [ScenarioNode("ROOT", 1.0, 1, cost, listed, model)]
    setattr(model, PROBABILITY, scenario.probability)
    return model


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _unused(model: Any, name: str) -> str:
    return _unused(model, f"{name}_") if hasattr(model, name) else name
