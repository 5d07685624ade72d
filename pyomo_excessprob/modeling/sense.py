"""Whether one scenario's model is the one that its author meant. Pyomo accepts many that are not.

`building` has the checks that span several scenarios.
"""

import difflib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from ..errors import InputError, some_of
from .nodes import listed_variables, nodes_of

PROBABILITY = "_mpisppy_probability"


@dataclass(frozen=True)
class Use:
    """Components, by local name, so that the like variables of several blocks count as one."""

    used: set[str] = field(default_factory=set)
    unused: set[str] = field(default_factory=set)


def use_of(model: Any, variables: list[Any], in_use: set[int], apart: set[int]) -> Use:
    """Which of the variables the objective or a constraint has.

    `in_use` has the ids of those with a coefficient, and `apart` those of blocks to pass over.
    """
    idle = [v for v in variables if id(v) not in in_use]
    alive = _components(v for v in variables if id(v) in in_use or v.fixed)
    if _components(idle) - alive:  # a coefficient may only happen to be zero
        parts = model.component_data_objects((pyo.Objective, pyo.Constraint), active=True)
        parts = (part for part in parts if id(part.parent_block()) not in apart)
        mentioned = {id(v) for part in parts for v in identify_variables(part.expr)}
        alive |= _components(v for v in idle if id(v) in mentioned)
    return Use(alive, _components(idle) - alive)


def _components(variables: Any) -> set[str]:
    return {variable.parent_component().local_name for variable in variables}


def require_own(model: Any, variables: list[Any], who: str) -> None:
    """Another model's variable would be a free column, with none of the rows meant for it."""
    top = model.model()
    for variable in {id(v.parent_component()): v for v in variables}.values():
        if variable.parent_block() is None:
            raise InputError(
                f"{who} {variable.name}, which was deleted or declared again, or never added to "
                "the model. Finish the model's variables first."
            )
        if variable.model() is not top:
            raise InputError(
                f"{who} {variable.name} of another model, such as the one that this was cloned "
                "from. Use this scenario's own."
            )


def require_discretised(model: Any, ctypes: set[type]) -> None:
    """Until then, nothing ties a derivative to its variable."""
    for ctype in ctypes:
        if ctype.__name__ in ("DerivativeVar", "Integral"):
            names = (each.name for each in model.component_objects(ctype, active=True))
            raise InputError(
                f"{some_of(names)} is not discretised. Apply dae.finite_difference or "
                "dae.collocation to every ContinuousSet first."
            )


def doubts_about(model: Any, probability: float) -> Iterator[str]:
    """What may be meant, and more often is not."""
    yield from _doubts_about_the_nodes(model)
    given = getattr(model, PROBABILITY, None)
    if given is not None and not isinstance(given, str):
        return
    for name, value in vars(model).items():
        is_like = name.lower().strip("_") in ("prob", "probability", "scenario_probability")
        if not is_like and name != PROBABILITY:
            is_like = bool(difflib.get_close_matches(name, [PROBABILITY, "_mpisppy_prob"], 1, 0.85))
        if is_like and getattr(value, "ctype", None) is pyo.Param and not value.is_indexed():
            value = pyo.value(value, exception=False)
        if is_like and isinstance(value, Real) and not math.isclose(value, probability):
            yield (
                f"{name} is ignored, and the scenarios are equally likely. To give a scenario's "
                f"probability, set {PROBABILITY}."
            )
            return
    if given is None:
        yield (
            f"No {PROBABILITY} is set, so the scenarios are equally likely. Set it to a number, "
            'or to "uniform".'
        )


def _doubts_about_the_nodes(model: Any) -> Iterator[str]:
    decided: set[int] = set()
    top = model.model()
    for node in nodes_of(model):
        decided.update(id(v) for variables in listed_variables(node) for v in variables)
        cost = node.cost_expression
        # A stage's cost is often a variable of its own, which a constraint defines.
        is_sum = hasattr(cost, "is_expression_type") and cost.is_expression_type()
        used = identify_variables(cost, include_fixed=False) if is_sum else ()
        if not decided:
            yield (
                f"Tree node {node.name} lists no variable, so each scenario decides for itself. "
                "List those that are decided before the scenario is known."
            )
        elif missing := [v.name for v in used if id(v) not in decided and v.model() is top]:
            yield (
                f"The cost of tree node {node.name} has {some_of(missing)}, which the node does "
                "not list, so each scenario decides that for itself. If it is decided before the "
                "scenario is known, list it."
            )
