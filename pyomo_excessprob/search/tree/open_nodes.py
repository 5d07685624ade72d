"""The open nodes, and the bound that they and the closed ones add up to."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from ..node import Node
from ..state.history import History
from ..state.incumbent import Incumbent
from .states import ListedPoints

SEARCH = "the search"


class Tree:
    def __init__(self, incumbent: Incumbent, history: History, keeps_pruned: bool = False):
        """With `keeps_pruned`, nodes that lose to the incumbent are kept for `reopen`.

        Nothing may then be cut out of a node for losing.
        """
        self._incumbent, self._history, self.keeps_pruned = incumbent, history, keeps_pruned
        self.settled = -math.inf  # the lowest bound of all that is not open
        self.source = SEARCH  # of its bounds, as the history names it
        self.current: Node | None = None
        self._pruned: list[Node] = []
        self._heap: list[tuple[float, int, Node]] = []
        self._order = itertools.count(step=-1)  # among equal bounds, the newest first

    def __iter__(self) -> Iterator[Node]:
        """The one being worked on, then the lowest, then the others roughly by their bounds."""
        yield from [self.current] if self.current else []
        yield from (entry[2] for entry in self._heap)

    def __len__(self) -> int:
        return len(self._heap) + (self.current is not None)

    @property
    def others(self) -> float:
        """The lowest bound among the nodes that are waiting."""
        return self._heap[0][0] if self._heap else math.inf

    @property
    def bound(self) -> float:
        return min(self.settled, self.others, self.current.bound if self.current else math.inf)

    def is_open(self, node: Node) -> bool:
        return node.bound < self._incumbent.cutoff

    def raise_bound(self, node: Node, bound: float) -> None:
        node.bound = max(node.bound, bound)
        self.publish_bound()

    def publish_bound(self) -> None:
        self._history.raise_bound(self.bound, self.source)

    def start(self, nodes: Iterable[Node], settled: float = math.inf, source: str = SEARCH) -> None:
        """Together with what is settled, the nodes cover the whole problem."""
        self.settled, self.current, self._pruned, self._heap = settled, None, [], []
        self.source = source
        for node in nodes:
            self._push(node)

    def settle(self, bound: float) -> None:
        self.settled = min(self.settled, bound)

    def keep_pruned(self, node: Node) -> None:
        if self.keeps_pruned and node.bound < math.inf and not node.get(ListedPoints):
            self._pruned.append(node)

    def reopen(self) -> None:
        """Every node that was not ruled out is open again. Listed ones were kept whole."""
        nodes = [node for node in [*self, *self._pruned] if not node.get(ListedPoints)]
        self.start([replace(node, master_solution=None, visits=0) for node in nodes])

    def take(self) -> Node:
        self.current = heapq.heappop(self._heap)[2]
        return self.current

    def replace_current(self, successors: list[Node]) -> None:
        """With none, its bound stays in the global bound."""
        if self.current is not None and not successors:
            self.settle(self.current.bound)
            self.keep_pruned(self.current)
        self.current = None
        for successor in successors:
            self._push(successor)
        self.publish_bound()

    def _push(self, node: Node) -> None:
        heapq.heappush(self._heap, (node.bound, next(self._order), node))
