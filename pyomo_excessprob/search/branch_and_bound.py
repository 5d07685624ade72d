"""Algorithm 4.4: branch-and-bound, with cheap bounds before dear ones."""

import math

from ..result import Status, Stop
from .bounds.bounder import Bounder
from .branching.rules import Branching
from .heuristics.heuristic import Heuristic
from .tree.node import Node
from .workspace import Workspace


class BranchAndBound:
    """Every rank runs the same search on its own scenarios."""

    def __init__(self, workspace: Workspace, bounders: list[Bounder], heuristics: list[Heuristic]):
        self._workspace, self._schedule = workspace, workspace.schedule
        self._bounders, self._heuristics = bounders, heuristics
        self._branching = Branching(workspace)

    def run(self) -> None:
        """Until the gap is closed or no node is left. A limit raises `Stop`."""
        run, tree = self._workspace.run, self._workspace.tree
        limit = run.options.node_limit
        last_node = run.history.nodes + (math.inf if limit is None else limit)
        try:
            while tree and not run.history.is_closed:
                if run.history.nodes >= last_node:
                    raise Stop(Status.NODE_LIMIT)
                run.limits.check()
                node = tree.take()  # the one with the lowest bound
                tree.replace_current(self._visit(node) if self._workspace.is_open(node) else [])
                run.history.raise_bound(tree.bound, tree.source)
        finally:
            run.history.raise_bound(tree.bound, tree.source)
            for bounder in self._bounders:
                bounder.stop()

    def _visit(self, node: Node) -> list[Node]:
        """Bound it, try plans, and branch. Returns the nodes that take its place."""
        self._workspace.run.history.nodes += node.visits == 0
        node.visits += 1
        self._workspace.run.objective.indicators.align(node)
        for bounder in self._bounders:
            if bounder.applies(node):
                with self._schedule.turn(bounder.name):
                    successors = bounder.bound(node)
                self._branching.learn(node)
                self.try_plans(node)
                if successors is not None or not self._workspace.is_open(node):
                    return successors or []
        with self._schedule.turn(self._branching.name):
            return self._branching.divide(node)

    def try_plans(self, node: Node) -> None:
        for heuristic in self._heuristics:
            is_due = self._schedule.is_due(heuristic.name, heuristic.share, heuristic.price)
            if is_due and self._workspace.is_open(node) and heuristic.applies(node):
                with self._schedule.turn(heuristic.name):
                    heuristic.search(node)
