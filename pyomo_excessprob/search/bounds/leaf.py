"""A box that is a single first stage."""

from dataclasses import dataclass

from ..evaluation.candidate import Effort
from ..evaluation.evaluator import Evaluator
from ..method import PAUSED, Bounded, Bounder
from ..node import Node
from ..tree.open_nodes import Tree


@dataclass(eq=False)
class Leaf(Bounder):
    """Its bound is its value. Every search has this bounder, since branching ends here."""

    tree: Tree
    evaluator: Evaluator
    name = "evaluation"

    def applies(self, node: Node) -> bool:
        return not node.box.width.any()

    def bound(self, node: Node) -> Bounded:
        candidate = self.evaluator.evaluate(node.box.lower, self.name, up_to=Effort.MILP)
        self.tree.raise_bound(node, candidate.bound)
        return [] if candidate.is_over else PAUSED
