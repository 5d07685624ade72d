"""A Pyomo model's components, by the names and patterns that users give."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from ..errors import InputError, did_you_mean, some_of
from ..problem import Legend, TreeNode
from ..problem.names import Index, Names, label, stem


def name_of(given: Any) -> str:
    """Of a component, a member or a slice. It finds the same in a like model."""
    if isinstance(given, IndexedComponent_slice):
        return str(pyo.ComponentUID(given))
    if isinstance(given, str) or hasattr(given, "parent_component"):
        return given if isinstance(given, str) else given.name
    raise InputError(f"{str(given)[:60]} is no component of a model. Give one, or its name.")


def legend_of(variables: list[Any], path: Sequence[TreeNode]) -> Legend:
    """Of a scenario with these columns. A component's `doc` labels it and its members."""
    components = [variable.parent_component() for variable in variables]
    distinct = {id(each): each for each in components}
    stems = {key: stem(each.name) for key, each in distinct.items()}
    labels = {stems[key]: label("", each.doc) for key, each in distinct.items() if each.doc}
    for root in path[:1]:  # a model that is being transformed has none
        for name, column in zip(root.variables, root.columns.tolist(), strict=True):
            if doc := components[column].doc:
                labels[name] = label(name, doc)
    return Legend.of([stems[id(each)] for each in components], labels)


class Catalogue:
    """Pyomo is slow to make names, so only the members of what is asked for get theirs."""

    def __init__(self, model: Any, *kinds: type):
        self.components: defaultdict[str, list[Any]] = defaultdict(list)  # by stem
        for component in model.component_objects(kinds):
            self.components[stem(component.name)].append(component)
        self._members: dict[str, tuple[list[Any], Names]] = {}

    def find(self, pattern: str) -> dict[Index, Any]:
        """The members that match, by the indices that the pattern leaves open."""
        if (own := stem(pattern)) not in self._members:
            named = dict(pair for each in self.components.get(own, ()) for pair in _members(each))
            self._members[own] = list(named.values()), Names(named)
        members, names = self._members[own]
        return {index: members[place] for index, place in names.find(pattern).items()}

    def hint(self, pattern: str) -> str:
        """For a pattern that matches nothing."""
        if known := self.components.get(stem(pattern)):
            return f" It has {some_of((name for name, _ in _members(known[0])), 3) or 'none'}."
        everything = f" It has {some_of(self.components) or 'none'}."
        return did_you_mean(stem(pattern), self.components) or everything


def _members(component: Any) -> list[tuple[str, Any]]:
    if not component.is_indexed():
        return [(component.name, component)]
    if component.is_reference():  # its members have the names of what it refers to
        indices = (each if isinstance(each, tuple) else (each,) for each in component)
        names = (f"{component.name}[{','.join(map(str, index))}]" for index in indices)
        return list(zip(names, component.values(), strict=True))
    is_sparse = component.ctype is pyo.Param and component.index_set().isfinite()
    members = (component[i] for i in component.index_set()) if is_sparse else component.values()
    return [(member.name, member) for member in members]
