"""The scenario tree, put together from the scenarios' paths. All ranks call these together."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from ..errors import InputError, some_of
from ..parallel.communicator import Communicator
from .scenario import Scenario, TreeNode
from .scenario_list import Scenarios

_NUMPY_TEXT = re.compile(r"np\.str_\((['\"].*?['\"])\)")
_QUOTED_WORD = re.compile(r"(['\"])(?![-+.\de]*\1)(.*?)\1")  # '5' and 5 are different indices
_WHOLE = re.compile(r"(?<=[\[,])(?:(-?\d+)\.0|(True)|False)(?=[\],])")


def plain(name: str) -> str:
    """The same for indices that are equal and print differently, such as 1 and 1.0."""
    name = _QUOTED_WORD.sub(r"\2", _NUMPY_TEXT.sub(r"\1", name))
    return _WHOLE.sub(lambda found: found[1] or str(int(bool(found[2]))), name)


def as_a_tree(scenarios: Scenarios, comm: Communicator) -> Scenarios:
    """A name that is reached by several ways becomes a node for each, named after its way.

    One node for all would decide without knowing the past.
    """
    paths = comm.concatenate([*{tuple(node.name for node in s.path) for s in scenarios.kinds}])
    ways = Counter(way[-1] for way in {p[: end + 1] for p in paths for end in range(len(p))})
    if max(ways.values(), default=1) == 1:
        return scenarios

    def split(path: tuple[TreeNode, ...]) -> tuple[TreeNode, ...]:
        return tuple(
            replace(node, name="/".join(each.name for each in path[: depth + 1]))
            if depth and ways[node.name] > 1
            else node
            for depth, node in enumerate(path)
        )

    return scenarios.map(lambda scenario: replace(scenario, path=split(scenario.path)))


def variable_orders(scenarios: list[Scenario], comm: Communicator) -> dict[str, tuple[str, ...]]:
    """For each tree node, its variables as the first scenario that has it lists them."""
    mine: dict[tuple[str, tuple[str, ...]], str] = {}
    for scenario in scenarios:
        for node in scenario.path:
            mine.setdefault((node.name, node.variables), scenario.name)
    orders: dict[str, tuple[tuple[str, ...], str]] = {}
    for (node_name, variables), owner in comm.concatenate(list(mine.items())):
        order, first = orders.setdefault(node_name, (variables, owner))
        if (odd := set(order) ^ set(variables)) and not _are_alike(order, variables):
            raise InputError(
                f"Scenarios {first} and {owner} list different variables at tree node "
                f"{node_name}: only one has {some_of(sorted(odd))}. List the same ones in both."
            )
    return {node_name: order for node_name, (order, _) in orders.items()}


def _are_alike(names: tuple[str, ...], others: tuple[str, ...]) -> bool:
    own = set(map(plain, names))
    return own == set(map(plain, others)) and len(own) == len(names) == len(others)


def reordered(node: TreeNode, order: tuple[str, ...]) -> TreeNode:
    if node.variables == order:
        return replace(node, variables=order)
    key = str if set(node.variables) == set(order) else plain
    column = dict(zip(map(key, node.variables), node.columns, strict=True))
    columns = np.array([column[key(name)] for name in order], dtype=np.int32)
    return replace(node, variables=order, columns=columns)
