"""Where a table of patterns applies, it takes over the node and all below it."""

from functools import cached_property

from ...state.objective import NO_BOUND
from ...tree.node import Node
from ..bounder import Bounder
from .tables import tabulate
from .tenders import TenderSearch


class Patterns(Bounder):
    name = "patterns"

    @cached_property
    def _search(self) -> TenderSearch | None:
        if self._problem.comm.any((self._workspace.root.lower_bounds == NO_BOUND).any()):
            return None
        if (table := tabulate(self._problem)) is None:
            return None
        self._run.note("The recourse is small: solving it by table")
        return TenderSearch(self._run, table)

    def applies(self, node: Node) -> bool:
        size = self._problem.first_stage.size
        if len(node.box.lower) == size:
            is_new = node.depth == 0 and node.visits == 1 and not self._workspace.root.is_uniform
            return is_new and self._search is not None
        if self._search is None or not self._search.fits(node.box):  # from another release's table
            node.box = node.box.first(size)
        return len(node.box.lower) > size

    def bound(self, node: Node) -> list[Node]:
        assert self._search is not None
        if not self._search.fits(node.box):
            node.box = self._search.widen(node.box)
        return [node.child(box=box) for box in self._search.explore(node)]
