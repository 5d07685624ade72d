"""The variables that a scenario's tree nodes list: are they the ones that the model uses?"""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from ..errors import InputError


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


def require_whole_lists(model: Any, listed: list[Any], used: set[int]) -> None:
    """mpi-sppy lists the members that a variable or a slice has when the node is made.

    `used` has the ids of all variables with a coefficient.
    """
    known = set(map(id, listed))
    for node in nodes_of(model):
        for entry in _entries(node):
            if isinstance(entry, IndexedComponent_slice) or entry.is_reference():
                if next(iter(entry), None) is None and not _is_over_nothing(entry):
                    raise InputError(
                        f"Tree node {node.name} lists {entry}, which matches no variable. "
                        "Check its indices and their types: 2030 is not '2030'."
                    )
                continue
            members, sets = entry.values(), entry.index_set()
            is_late = any(id(v) in used and id(v) not in known for v in members)
            if is_late or not (len(entry) or (sets.isfinite() and len(sets) == 0)):
                raise InputError(
                    f"Tree node {node.name} lists {entry.name}, whose members did not all "
                    "exist yet. Declare it without dense=False, or attach the node later."
                )


def _entries(node: Any) -> Iterator[Any]:
    """The slices and indexed variables in its lists."""
    for name in ("nonant_list", "nonant_ef_suppl_list", "surrogate_nonant_list"):
        given = getattr(node, name, None)
        for each in given if isinstance(given, list | tuple) else [given]:
            is_slice = isinstance(each, IndexedComponent_slice)
            if is_slice or (isinstance(each, IndexedComponent) and each.is_indexed()):
                yield each


def _is_over_nothing(entry: Any) -> bool:
    """Whether what is sliced has no members at all, as the data may well have it."""
    sliced = entry if isinstance(entry, IndexedComponent_slice) else entry.referent
    if not isinstance(sliced, IndexedComponent_slice):
        return True
    _, (component, *_) = sliced._call_stack[0]
    return len(component.index_set()) == 0
