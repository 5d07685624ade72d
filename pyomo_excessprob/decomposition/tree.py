"""The open nodes, and the bound that they and the closed ones add up to."""

import heapq
import itertools
import math
from collections.abc import Iterator

from .node import Node


class Tree:
    def __init__(self, settled: float = math.inf, remembers: bool = False):
        self.beaten: list[Node] | None = [] if remembers else None  # to look at again, later
        self.settled = settled  # the lowest bound of all that is no longer open
        self.current: Node | None = None
        self._heap: list[tuple[float, int, Node]] = []
        self._order = itertools.count(step=-1)  # among equal bounds, the newest first

    def __iter__(self) -> Iterator[Node]:
        """The one being worked on, then the lowest, then the others roughly by their bounds."""
        yield from [self.current] if self.current else []
        yield from (entry[2] for entry in self._heap)

    def __bool__(self) -> bool:
        return bool(self._heap) or self.current is not None

    @property
    def others(self) -> float:
        """The lowest bound among the nodes that are waiting."""
        return self._heap[0][0] if self._heap else math.inf

    @property
    def bound(self) -> float:
        return min(self.settled, self.others, self.current.bound if self.current else math.inf)

    def settle(self, bound: float) -> None:
        self.settled = min(self.settled, bound)

    def remember(self, node: Node) -> None:
        if self.beaten is not None and node.bound < math.inf and node.points is None:
            self.beaten.append(node)

    def reopened(self) -> "Tree":
        """Every node that was not ruled out is open again. Listed ones were remembered whole."""
        tree = Tree(remembers=True)
        for node in [*self, *(self.beaten or ())]:
            if node.points is None:
                tree.push(node)
        return tree

    def push(self, node: Node) -> None:
        heapq.heappush(self._heap, (node.bound, next(self._order), node))

    def take(self) -> Node:
        self.current = heapq.heappop(self._heap)[2]
        return self.current

    def replace_current(self, successors: list[Node]) -> None:
        """With none, its bound stays in the global bound."""
        if self.current is not None and not successors:
            self.settle(self.current.bound)
            self.remember(self.current)
        self.current = None
        for successor in successors:
            self.push(successor)
