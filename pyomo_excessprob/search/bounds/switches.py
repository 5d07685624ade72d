"""A box in which only switches are open."""

from ..tree.node import Node
from .bounder import Bounder


class Switches(Bounder):
    """Choosing them all at once spares a tree over the scenarios."""

    name = "switches"

    def applies(self, node: Node) -> bool:
        if not self._workspace.chooser.suits:
            return False
        width, is_switch = node.box.width, self._problem.is_switch
        is_due = width[is_switch].any() and not width[~is_switch].any()
        return bool(is_due)

    def bound(self, node: Node) -> None:
        self._workspace.raise_bound(node, self._workspace.chooser.choose(node.box.lower, self.name))
