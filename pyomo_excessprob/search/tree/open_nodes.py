"""The open nodes, and the bound that they and the closed ones add up to."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from ..node import Node
from ..state.history import History
from ..state.incumbent import Incumbent
from .states import ListedPoints

SEARCH = "the search"


class OpenNodes:
    """Nodes by their bounds, and the lowest bound of all that has left them."""

    def __init__(self, incumbent: Incumbent, keeps_pruned: bool = False):
        """With `keeps_pruned`, nodes that lose to the incumbent are kept for a lower cap.

        Nothing may then be cut out of a node for losing.
        """
        self._incumbent, self.keeps_pruned = incumbent, keeps_pruned
        self.settled = -math.inf
        self.pruned: list[Node] = []
        self._heap: list[tuple[float, int, Node]] = []
        self._order = itertools.count(step=-1)  # among equal bounds, the newest first

    def __iter__(self) -> Iterator[Node]:
        """The lowest, then the others roughly by their bounds."""
        return (entry[2] for entry in self._heap)

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def lowest(self) -> Node:
        return self._heap[0][2]

    @property
    def others(self) -> float:
        """The lowest bound among the nodes that are waiting."""
        return self._heap[0][0] if self._heap else math.inf

    def is_open(self, node: Node) -> bool:
        return node.bound < self._incumbent.cutoff

    def raise_bound(self, node: Node, bound: float) -> None:
        node.bound = max(node.bound, bound)

    def start(self, nodes: Iterable[Node], settled: float = math.inf) -> None:
        self.settled, self.pruned, self._heap = settled, [], []
        self.add(nodes)

    def settle(self, bound: float) -> None:
        self.settled = min(self.settled, bound)

    def keep_pruned(self, node: Node) -> None:
        if self.keeps_pruned and node.bound < math.inf and not node.get(ListedPoints):
            self.pruned.append(node)

    def pop(self) -> Node:
        return heapq.heappop(self._heap)[2]

    def close(self, node: Node) -> None:
        """It has no successor. Its bound stays in the global bound."""
        self.settle(node.bound)
        self.keep_pruned(node)

    def add(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            heapq.heappush(self._heap, (node.bound, next(self._order), node))


class Tree(OpenNodes):
    """All nodes of the search, the same on every rank. It tells the history their bound."""

    def __init__(self, incumbent: Incumbent, history: History, keeps_pruned: bool = False):
        super().__init__(incumbent, keeps_pruned)
        self._history = history
        self.source = SEARCH  # of its bounds, as the history names it
        self.current: Node | None = None

    def __iter__(self) -> Iterator[Node]:
        """The one being worked on comes first."""
        yield from [self.current] if self.current else []
        yield from super().__iter__()

    def __len__(self) -> int:
        return len(self._heap) + (self.current is not None)

    @property
    def bound(self) -> float:
        return min(self.settled, self.others, self.current.bound if self.current else math.inf)

    def raise_bound(self, node: Node, bound: float) -> None:
        super().raise_bound(node, bound)
        self.publish_bound()

    def publish_bound(self) -> None:
        self._history.raise_bound(self.bound, self.source)

    def start(self, nodes: Iterable[Node], settled: float = math.inf, source: str = SEARCH) -> None:
        """Together with what is settled, the nodes cover the whole problem."""
        super().start(nodes, settled)
        self.current, self.source = None, source

    def reopen(self) -> None:
        """Every node that was not ruled out is open again. Listed ones were kept whole."""
        nodes = [node for node in [*self, *self.pruned] if not node.get(ListedPoints)]
        self.start([replace(node, master_solution=None, visits=0) for node in nodes])

    def take(self) -> Node:
        self.current = self.pop()
        return self.current

    def replace_current(self, successors: list[Node]) -> None:
        if self.current is not None and not successors:
            self.close(self.current)
        self.put_back(successors)

    def take_some(self, count: int, suits: Callable[[Node], bool]) -> list[Node]:
        """Those of the lowest that suit. Until `put_back`, the first holds the bound down."""
        nodes = [self.pop() for _ in range(min(count, len(self._heap)))]
        self.add(node for node in nodes if not suits(node))
        taken = [node for node in nodes if suits(node)]
        self.current = taken[0] if taken else None
        return taken

    def put_back(self, nodes: list[Node], current: Node | None = None) -> None:
        self.current = current
        self.add(nodes)
        self.publish_bound()
