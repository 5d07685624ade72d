"""PySP's templates, such as ``x[*,1]`` or ``b[p].x``, and the variables that they stand for."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import pyomo.environ as pyo

from ..errors import InputError, did_you_mean

_STEP = re.compile(r"""\s*([^.\[\]]+?)\s*(?:\[((?:'[^']*'|"[^"]*"|[^\]])*)\])?\s*(?:\.|$)""")
_PART = re.compile(r"""'([^']*)'|"([^"]*)"|([^,()\s](?:[^,()]*[^,()\s])?)""")


def variables_of(model: Any, templates: Iterable[str], derived: bool = False) -> list[Any]:
    """Each once, and a component's together, which is their order in mpi-sppy's files."""
    groups: dict[str, list[Any]] = {}
    for template in templates:
        group = groups.setdefault(template.partition("[")[0].strip(), [])
        for member in members_of(model, template):
            if member.ctype is pyo.Block:
                group += member.component_data_objects(pyo.Var, active=True)
            elif member.ctype in (pyo.Var, pyo.BooleanVar):
                group.append(member)
            elif not (derived and member.ctype in (pyo.Expression, pyo.Objective)):
                raise InputError(
                    f"The scenario tree lists {template}, which is no variable. List variables "
                    "or blocks; an Expression belongs under StageDerivedVariables."
                )
    return list({id(each): each for group in groups.values() for each in group}.values())


def cost_of(model: Any, template: str) -> Any:
    members = members_of(model, template)
    if len(members) != 1:
        raise InputError(
            f"The scenario tree's cost {template} has {len(members)} members. Name one of them."
        )
    return members[0]


def members_of(model: Any, template: str) -> list[Any]:
    members, position = [model], 0
    while position < len(template):
        if not (step := _STEP.match(template, position)):
            raise InputError(
                f"The scenario tree lists {template}. Write it like x, x[*,1] or b[p].x."
            )
        name, index, position = step[1], step[2], step.end()
        components = [_component(member, name, template) for member in members]
        members = [member for component in components for member in _matching(component, index)]
        if not members and any(len(component) for component in components):
            example = next(next(iter(c.values())) for c in components if len(c))
            raise InputError(
                f"The scenario tree lists {template}, which matches nothing in scenario "
                f"{model.name}. Correct its index; a member is {example.name}."
            )
    return members


def _component(block: Any, name: str, template: str) -> Any:
    known = block.component_map() if hasattr(block, "component_map") else {}
    if name not in known:
        raise InputError(
            f"The scenario tree lists {template}, and the model has no such {name}. "
            f"Correct the name.{did_you_mean(name, known)}"
        )
    return known[name]


def _matching(component: Any, index: str | None) -> Iterator[Any]:
    parts = ["".join(groups) for groups in _PART.findall(index or "")]
    if parts in ([], ["*"]):
        yield from component.values()
        return
    typed = tuple(map(_typed, parts))
    key = typed if len(typed) > 1 else typed[0]
    if "*" not in parts and component.is_indexed() and key in component.index_set():
        yield component[key]
        return
    for key, member in component.items():
        own = key if isinstance(key, tuple) else (key,)
        pairs = zip(parts, typed, own, strict=False)
        if len(own) == len(parts) and all(p in ("*", str(o)) or t == o for p, t, o in pairs):
            yield member


def _typed(part: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(part)
    return part
