"""A box in which only switches are open."""

from dataclasses import dataclass

from ...problem import Problem
from ..evaluation.switch_choice import Chooser
from ..method import Bounder
from ..node import Node
from ..tree.open_nodes import Tree


@dataclass(eq=False)
class Switches(Bounder):
    """Choosing them all at once spares a tree over the scenarios."""

    problem: Problem
    tree: Tree
    chooser: Chooser
    name = "switches"

    def applies(self, node: Node) -> bool:
        if not self.chooser.suits:
            return False
        width, is_switch = node.box.width, self.problem.is_switch
        is_due = width[is_switch].any() and not width[~is_switch].any()
        return bool(is_due)

    def bound(self, node: Node) -> None:
        self.tree.raise_bound(node, self.chooser.choose(node.box.lower, self.name))
