"""Enumeration, for a box that holds few first stages."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ... import parameters
from ...problem import Problem
from ...problem.points import integer_points
from ...solvers import work
from ..evaluation.evaluator import Evaluator
from ..evaluation.point_list import PointList, PointSearch
from ..method import PAUSED, Bounded, Bounder
from ..node import Node
from ..schedule import Schedule
from ..state.history import History
from ..state.incumbent import Incumbent
from ..state.run import Spokes
from ..tree.open_nodes import Tree
from ..tree.states import ListedPoints


@dataclass(eq=False)
class Enumeration(Bounder):
    problem: Problem
    incumbent: Incumbent
    history: History
    spokes: Spokes
    schedule: Schedule
    tree: Tree
    evaluator: Evaluator
    name = "enumeration"

    def __post_init__(self) -> None:
        self._search = PointSearch(self.evaluator, self.schedule)

    def applies(self, node: Node) -> bool:
        """Lists the node's points, if they are few enough."""
        problem, program = self.problem, self.problem.first_stage.program
        if node.get(ListedPoints) or node.visits > 1 or len(node.box.lower) > program.width:
            return node.get(ListedPoints) is not None
        held = problem.count // (1 if problem.scenarios[0].measures else problem.comm.size)
        widest, room = max(held, 20 * (program.height + program.width), 1), parameters.MOST_NUMBERS
        most = parameters.NODE_POINTS if node.depth else parameters.ROOT_POINTS
        most = min(most, room // widest)
        if problem.first_stage.has_ranges(node.box) or program.height * program.width > room:
            return False
        if node.depth and np.log2(node.box.width + 1).sum() > math.log2(most) + 4:
            return False
        rows = (program.matrix.toarray(), program.row_lower, program.row_upper)
        points = integer_points(node.box, program.integer, *rows, most)
        work.spend_on_arrays(most * program.width, 10 * program.width)
        if points is not None:
            self.tree.keep_pruned(replace(node))
            node.put(ListedPoints(points))
            node.master_solution = None
            if node.depth == 0:
                self.history.observer.note(f"Enumerating all {len(points):,} first stages")
        return points is not None

    def bound(self, node: Node) -> Bounded:
        """Work until the node is done, or no longer near the lowest of the tree."""
        tree, incumbent, listed = self.tree, self.incumbent, node.get(ListedPoints)
        assert listed is not None
        live = node.get(PointList) or self._search.line_up(node, listed)
        node.drop(PointList)
        has_budget = True
        while True:
            tree.settle(live.drop_losers(incumbent.cutoff))
            node.put(ListedPoints(live.points, live.bounds))
            tree.raise_bound(node, live.bounds.min(initial=math.inf))
            if node.bound == math.inf:
                return []
            if node.bound > 0.7 * tree.others + 0.3 * incumbent.value:
                return [node]
            if not has_budget:
                node.put(live)
                return PAUSED
            self._offer_to_the_spoke(live)
            self._search.advance(live, node.box, self.name)
            has_budget = self.schedule.has_budget()

    def _offer_to_the_spoke(self, live: PointList) -> None:
        """The three most promising points, the best to the most scenarios."""
        problem = self.problem
        if self.spokes.rounds:
            best = np.argsort(live.bounds, kind="stable")[:3]
            places = problem.start + np.arange(len(problem.scenarios))
            chosen = best[np.minimum(places % 4 * 2 // 3, len(best) - 1)]
            self.spokes.offer(live.points[chosen[:, None], problem.paths.slots] * problem.paths.has)
