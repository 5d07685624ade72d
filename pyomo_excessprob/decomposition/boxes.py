"""A node with too many first stages to list: cuts first, then the dual, then a split."""

import math
from collections.abc import Callable

import numpy as np

from ..problem import Box, Vector
from .branching import Gains, split
from .dual import Dual, DualState
from .evaluation import Evaluator
from .heuristics import try_nearest, try_roundings
from .master import Master
from .node import Node
from .pacing import Pacing
from .progress import Progress
from .tree import Tree


class BoxSearch:
    def __init__(
        self, progress: Progress, evaluator: Evaluator, pacing: Pacing, report: Callable[[], None]
    ):
        """`report` is called whenever the current node's bound has risen."""
        self._progress, self._problem = progress, progress.problem
        self._evaluator, self._pacing = evaluator, pacing
        self.master = Master(progress, evaluator, report)
        self._dual = Dual(progress, evaluator, report)
        self._gains = Gains(self._problem.first_stage.size)
        self.dual_pass = 0.0  # a guess at the seconds that a step of the dual takes
        self.dual_at_root: bool | None = None  # None leaves it to the usual rule

    def explore(self, node: Node, tree: Tree) -> list[Box]:
        """Raise the node's bound. Returns its children's boxes, if it needs any."""
        progress, master = self._progress, self.master
        integer, before = self._problem.first_stage.integer, node.bound
        point = master.tighten(node)
        self._gains.observe(node, min(node.bound, progress.best) - before)
        if node.bound >= progress.cutoff:
            return []
        lift = self._try(point, node.box)
        if tree.beaten is None:  # what this takes out of a box cannot be had back
            tree.settle(master.fix_by_reduced_costs(node))
        scores = self._gains.scores(point, integer)
        if node.bound < progress.cutoff and self._wants_dual(node, lift):
            with self._pacing.timing("dual"):
                self._dual.ascend(node, master.slopes, self._use_solutions)
            if node.dual is not None and node.bound < progress.cutoff:
                centre, apart = self._dual.disagreement(node)
                if (apart > 1e-6).any():
                    point, scores = centre, apart
        if node.bound >= progress.cutoff or self._is_beyond_resolution(node):
            return []
        node.centre = point
        if not node.box.width.any():  # by now, for what was just fixed
            return [node.box]
        return list(split(node.box, integer, point, scores, master.influence(node)) or ())

    def _try(self, point: Vector, box: Box) -> float:
        """Evaluate the lowest point or its rounding. Returns how far the LPs fall short there."""
        if self.master.is_integral(point):
            trial = self._evaluator.evaluate(self._evaluator.snap(point, box), "cuts")
            if trial.bound == math.inf and self._progress.cap is not None:
                self._repair(trial.point)
            return trial.lift
        if self._pacing.allows("heuristics", 0.2):
            with self._pacing.timing("heuristics"):
                self._round(np.tile(point, (len(self._problem.scenarios), 1)))
        return 0.0

    def _repair(self, point: Vector) -> None:
        """Bring a point under the cap. With continuous recourse, polishing needs no solutions."""
        relaxations, problem = self._evaluator.relaxations, self._problem
        if relaxations.is_exact and self._pacing.allows("heuristics", 0.15):
            solutions = [np.zeros(scenario.program.width) for scenario in problem.scenarios]
            for scenario, slots, solution in zip(
                problem.scenarios, problem.slots, solutions, strict=True
            ):
                solution[scenario.shared] = point[slots]
            with self._pacing.timing("heuristics"):
                self._evaluator.polish(solutions, costs=relaxations.pool.floors_at(point))

    def _has_ranges(self, node: Node) -> bool:
        return bool((node.box.width[~self._problem.first_stage.integer] > 0).any())

    def _wants_dual(self, node: Node, lift: float) -> bool:
        """Its steps go where the LPs are known to fall short, and elsewhere as time allows."""
        without = self._progress.options._without
        if "dual" in without or "patience" in without:
            return "dual" not in without
        if node.depth == 0 and self.dual_at_root is not None:
            return self.dual_at_root
        gap, has_ranges = min(self._progress.cutoff - node.bound, 1e50), self._has_ranges(node)
        if has_ranges and lift > 0.1 * gap:
            return True
        if max(lift, self._evaluator.lift_of_plan) > 0.5 * gap:
            return has_ranges or self._pacing.allows("dual", 0.5, self.dual_pass)
        return self._pacing.allows("dual", 0.15, self.dual_pass)

    def _use_solutions(self, state: DualState) -> None:
        problem = self._problem
        centre = problem.average(state.points)
        if (problem.average(abs(state.points - centre)) <= 1e-7).all():
            try_nearest(problem, self._evaluator, centre, "agreement")
            if self._progress.cutoff <= problem.expected(state.bounds):
                return
        elif not self._pacing.allows("heuristics", 0.2):
            return
        with self._pacing.timing("heuristics"):
            self._round(state.points)
            solutions = [solution for solution in state.solutions if solution is not None]
            if not problem.comm.any(len(solutions) < len(state.solutions)):
                self._evaluator.polish(solutions)

    def _round(self, points: Vector) -> None:
        if self._progress.partner.rounds:
            self._progress.partner.offer(points)
        else:
            try_roundings(self._problem, self._evaluator, points)

    def _is_beyond_resolution(self, node: Node) -> bool:
        """Splitting ranges cannot close a gap that the solver's tolerances or own gaps leave."""
        best = self._progress.best
        if best == math.inf or not self._has_ranges(node):
            return False
        noise = 1e-5 + 1e-7 * abs(best)
        if node.dual is not None and self._progress.options.solver_options:
            found = node.dual.bundle.priced(node.dual.multipliers).min(axis=1)
            noise += self._problem.expected(np.where(found < math.inf, found - node.dual.bounds, 0))
        return best - node.bound <= noise
