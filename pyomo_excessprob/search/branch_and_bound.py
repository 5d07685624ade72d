"""Algorithm 4.4: branch-and-bound, with cheap bounds before dear ones."""

import math
from dataclasses import dataclass

from ..result import Status, Stop
from .branching.rules import Branching
from .debug_solution import DebugSolution
from .heuristics.sub_mips import SubMips
from .limits import Limits
from .method import PAUSED, Bounded, Bounder, Heuristic
from .node import Node
from .race.race import Race
from .schedule import Schedule
from .state.history import History
from .state.objective import Objective
from .subtrees import Subtrees
from .tree.open_nodes import Tree


@dataclass(eq=False)
class BranchAndBound:
    """Every rank runs the same search on its own scenarios."""

    tree: Tree
    history: History
    limits: Limits
    schedule: Schedule
    objective: Objective
    branching: Branching
    subtrees: Subtrees
    bounders: list[Bounder]
    heuristics: list[Heuristic]
    race: Race | None
    sub_mips: SubMips | None
    debug_solution: DebugSolution | None

    def run(self, node_limit: int | None) -> None:
        """Until the gap is closed or no node is left. A limit raises `Stop`."""
        tree, history = self.tree, self.history
        last_node = history.nodes + (math.inf if node_limit is None else node_limit)
        try:
            while tree and not history.is_closed:
                if history.nodes >= last_node:
                    raise Stop(Status.NODE_LIMIT)
                self.limits.check()
                if self.subtrees.applies():
                    with self.schedule.turn(self.subtrees.name):
                        self.subtrees.explore(last_node - history.nodes - 1)
                if tree and not history.is_closed:
                    node = tree.current or tree.take()  # the one with the lowest bound
                    tree.replace_current(self._visit(node) if tree.is_open(node) else [])
                self._check()
        finally:
            tree.publish_bound()
            if self.race is not None:
                self.race.stop()
            if self.sub_mips is not None:
                self.sub_mips.stop()

    def _visit(self, node: Node) -> list[Node]:
        """Bound it, try plans, and branch. Returns the nodes that take its place."""
        self.history.nodes += node.visits == 0
        node.visits += 1
        self.objective.indicators.align(node)
        for heuristic in self.heuristics:
            if heuristic.share is None:  # a plan that we were given comes before all else
                self._try(heuristic, node)
        for bounder in self.bounders:
            outcome: Bounded = PAUSED if bounder.applies(node) else None
            while outcome is PAUSED:
                with self.schedule.turn(bounder.name):
                    outcome = bounder.bound(node)
                self.branching.learn(node)
                self._between_turns(node)
                if outcome is PAUSED and not (self.tree.is_open(node) and bounder.goes_on(node)):
                    outcome = None
            if outcome is not None or not self.tree.is_open(node):
                return outcome or []
        with self.schedule.turn(self.branching.name):
            return self.branching.divide(node)

    def _between_turns(self, node: Node) -> None:
        for heuristic in self.heuristics:
            if self.tree.is_open(node):
                self._try(heuristic, node)
        while self.race is not None and self.race.is_due():
            with self.schedule.turn(self.race.name):
                self.race.take_turn(self.sub_mips.meanwhile if self.sub_mips else None)
            if self.sub_mips and self.race.is_due() and self.tree.is_open(node):
                self._try(self.sub_mips, node)  # a race that is ahead leaves few other turns
        self._check()
        if self.history.is_closed and self.tree.is_open(node):
            raise Stop(Status.OPTIMAL)

    def _check(self) -> None:
        if self.debug_solution is not None:
            self.debug_solution.check()

    def _try(self, heuristic: Heuristic, node: Node) -> None:
        if self.schedule.is_due(heuristic.name, heuristic.share) and heuristic.applies(node):
            with self.schedule.turn(heuristic.name):
                heuristic.search(node)
