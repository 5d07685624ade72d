"""The variables that a scenario's tree nodes list: are they the ones that the model uses?"""

from collections.abc import Iterable, Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from ..errors import InputError, some_of


def nodes_of(model: Any) -> list[Any]:
    return list(getattr(model, "_mpisppy_node_list", ()))


def listed_variables(node: Any) -> tuple[list[Any], list[Any]]:
    """Its nonants, and the supplementary ones.

    A Boolean gives way to its binary in the node itself, since mpi-sppy reads numbers from there.
    """
    lists = node.nonant_vardata_list, getattr(node, "nonant_ef_suppl_vardata_list", [])
    for variables in lists:
        variables[:] = [_numeric(node, variable) for variable in variables]
    return lists


def _numeric(node: Any, listed: Any) -> Any:
    kind = getattr(listed, "ctype", None)
    if kind is pyo.Var:
        return listed
    if kind is not pyo.BooleanVar:
        name = getattr(listed, "name", listed)
        raise InputError(
            f"Tree node {node.name} lists {name}, which is no variable. List the variables in it, "
            "or add one that a constraint sets equal to it."
        )
    if (binary := listed.get_associated_binary()) is None:
        raise InputError(
            f"Tree node {node.name} lists the BooleanVar {listed.name}, which has no binary. "
            "Apply core.logical_to_linear first, or declare a binary Var."
        )
    return binary


def survey(model: Any, variables: list[Any], used: set[int]) -> tuple[set[str], set[str]]:
    """The listed components that this scenario uses, and those that it does not.

    `variables` are the listed ones, and `used` has the ids of all with a coefficient.
    """
    idle = [v for v in variables if id(v) not in used]
    if stray := [v for v in variables if v.parent_block() is None]:
        raise InputError(
            f"The tree nodes list {some_of(v.name for v in stray)}, which was deleted or declared "
            "again. Attach the nodes once the model's variables are final."
        )
    if foreign := [v for v in idle if v.model() is not model.model()]:
        raise InputError(
            f"The tree nodes list {some_of(v.name for v in foreign)} of another model, such as the "
            "one that this was cloned from. List this scenario's own."
        )
    _require_whole_components(model, variables, used)
    alive = _components(v for v in variables if id(v) in used or v.fixed)
    if _components(idle) - alive:  # a coefficient may only happen to be zero
        mentioned = set(map(id, _mentioned(model)))
        alive |= _components(v for v in idle if id(v) in mentioned)
    return alive, _components(idle) - alive


def _require_whole_components(model: Any, variables: list[Any], used: set[int]) -> None:
    """mpi-sppy lists the members that a variable has when the node is made."""
    known = set(map(id, variables))
    for node in nodes_of(model):
        for component in _indexed(node):
            members, sets = component.values(), component.index_set()
            is_late = any(id(v) in used and id(v) not in known for v in members)
            if is_late or not (len(component) or (sets.isfinite() and len(sets) == 0)):
                raise InputError(
                    f"Tree node {node.name} lists {component.name}, whose members did not all "
                    "exist yet. Declare it without dense=False, or attach the node later."
                )


def _indexed(node: Any) -> Iterator[Any]:
    for name in ("nonant_list", "nonant_ef_suppl_list"):
        given = getattr(node, name, None)
        for each in given if isinstance(given, list | tuple) else [given]:
            if isinstance(each, pyo.Var) and each.is_indexed() and not each.is_reference():
                yield each


def _components(variables: Iterable[Any]) -> set[str]:
    """By local name, so that the like variables of several blocks count as one."""
    return {variable.parent_component().local_name for variable in variables}


def _mentioned(model: Any) -> Iterator[Any]:
    for each in model.component_data_objects((pyo.Objective, pyo.Constraint), active=True):
        yield from identify_variables(each.expr)
