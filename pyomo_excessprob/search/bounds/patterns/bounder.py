"""Where a table of patterns applies, it takes over the node and all below it."""

from dataclasses import dataclass
from functools import cached_property

from ....problem import Problem
from ....tolerances import NO_BOUND
from ...evaluation.evaluator import Evaluator
from ...method import Bounder
from ...node import Node
from ...state.history import History
from ...state.run import Spokes
from ...tree.root import Root
from .tables import tabulate
from .tenders import TenderSearch


@dataclass(eq=False)
class Patterns(Bounder):
    problem: Problem
    history: History
    spokes: Spokes
    root: Root
    evaluator: Evaluator
    name = "patterns"

    @cached_property
    def _search(self) -> TenderSearch | None:
        if self.problem.comm.any((self.root.lower_bounds == NO_BOUND).any()):
            return None
        if (table := tabulate(self.problem)) is None:
            return None
        self.history.observer.note("The recourse is small: solving it by table")
        return TenderSearch(self.evaluator, self.spokes, table)

    def applies(self, node: Node) -> bool:
        size = self.problem.first_stage.size
        if len(node.box.lower) == size:
            is_new = node.depth == 0 and node.visits == 1 and not self.root.is_uniform
            return is_new and self._search is not None
        if self._search is None or not self._search.fits(node.box):  # from another release's table
            node.box = node.box.first(size)
        return len(node.box.lower) > size

    def bound(self, node: Node) -> list[Node]:
        assert self._search is not None
        if not self._search.fits(node.box):
            node.box = self._search.widen(node.box)
        return [node.child(box=box) for box in self._search.explore(node)]
