"""Dividing a node in two: on an indicator, or on a variable of the first stage."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...options import Options
from ...problem import Box, Mask, Problem, Vector
from ...recourse import RecourseOracle
from ...result import Status, Stop
from ...tolerances import FARTHEST_SPLIT, NO_BOUND
from ..evaluation.evaluator import Evaluator
from ..evaluation.switch_choice import Chooser
from ..master import Master, MasterLP
from ..node import Node, with_set
from ..state.incumbent import Incumbent
from ..state.objective import Objective
from ..state.run import Faults
from ..tree.dual_state import DualState
from ..tree.open_nodes import OpenNodes, Tree
from ..tree.splitting import split
from ..tree.states import Disagreement, Origin, ProbingBounds
from .pseudo_costs import PseudoCosts

Ask = Callable[[Callable[[MasterLP], Any]], Any]  # puts a question to a master's LP


@dataclass(eq=False)
class Branching:
    problem: Problem
    options: Options
    objective: Objective
    incumbent: Incumbent
    faults: Faults
    tree: Tree
    master: Master
    oracle: RecourseOracle
    evaluator: Evaluator
    chooser: Chooser
    name = "branching"

    def __post_init__(self) -> None:
        self._first_stage = self.problem.first_stage
        self.pseudo_costs = PseudoCosts(self.master, self._first_stage.size)
        switches = self.objective.indicators.switches
        self._is_indicator = np.isin(np.arange(self._first_stage.size), switches)

    @property
    def suits_subtrees(self) -> bool:
        return not self._chooses_switches(self._first_stage.box)

    def _chooses_switches(self, box: Box) -> bool:
        return self.chooser.suits and not self._first_stage.has_ranges(box)

    def learn(self, node: Node) -> None:
        """From a node whose master has just been solved."""
        origin = node.get(Origin)
        if origin and origin.variable >= 0 and node.master_solution is not None:
            gain = node.master_solution.objective - origin.objective
            self.pseudo_costs.observe(origin.variable, origin.move, gain)
            node.put(Origin())

    def divide(self, node: Node) -> list[Node]:
        """No children if the node is as small as the solvers can tell apart."""
        self._require_in_reach(node)
        if self._is_beyond_resolution(node):
            return []
        relaxed, box = node.master_solution, self._fixed_by_reduced_costs(node, self.tree)
        if not box.width.any():
            return [node.child(box=box)]
        if (first := self._before_the_switches(node, box)) is not None:
            return first
        if disagreement := node.get(Disagreement):
            return self._on_box(node, box, disagreement.centre, disagreement.scores)
        if relaxed is None or relaxed.point is None or relaxed.costs is None:
            return self._on_box(node, box, box.clip(np.zeros(len(box.lower))))
        if (children := self._on_the_solution(self.master.ask, node, box)) is not None:
            return children
        if self.evaluator.lps_suffice and self.problem.first_stage.has_ranges(node.box):
            # Only a cost on the very edge of its threshold keeps such a node open.
            indicators = self.objective.indicators
            edge = node.undecided & (
                indicators.excess(relaxed.costs, relaxed.levels, for_a_plan=True) > 0
            )
            if edge.any():
                return self._on_indicator(node, box, int(edge.argmax()))
        return self._on_box(node, box, relaxed.point)

    def by_the_master(self, lp: MasterLP, node: Node, nodes: OpenNodes) -> list[Node] | None:
        """On one rank alone. The child to dive into comes first.

        None if the master's solution has nothing to branch on.
        """
        if node.master_point is None:
            return None
        node.box = self._fixed_by_reduced_costs(node, nodes)
        return self._on_the_solution(lambda question: question(lp), node, node.box)

    def _on_the_solution(self, ask: Ask, node: Node, box: Box) -> list[Node] | None:
        violated, indicator, product = self.master.violated(node), None, -1.0
        if violated.any():
            indicator, gains = self._best_indicator(node, violated)
            product = float(np.prod(gains))
        variable = self._best_variable(ask, node, ~self._is_indicator)
        if variable is not None and product < np.prod(self.objective.weight * variable[1]):
            return self._on_variable(node, box, *variable)
        return None if indicator is None else self._on_indicator(node, box, indicator)

    def _best_variable(self, ask: Ask, node: Node, among: Mask) -> tuple[int, Vector] | None:
        assert node.master_point is not None
        fractional = self.master.fractional(node.master_point) & (node.box.width > 0) & among
        if not fractional.any():
            return None
        return ask(lambda lp: self.pseudo_costs.choose(lp, node, np.flatnonzero(fractional)))

    def _before_the_switches(self, node: Node, box: Box) -> list[Node] | None:
        """Once the other variables are fixed, the switches are chosen at a stroke."""
        problem, point = self.problem, node.master_point
        if point is None or not self._chooses_switches(node.box):
            return None
        is_open = ~problem.is_switch & (box.width > 0)
        if not is_open.any():
            was_open = node.box.width[~problem.is_switch].any()
            return [node.child(box=box)] if was_open else None
        if variable := self._best_variable(self.master.ask, node, is_open):
            return self._on_variable(node, box, *variable)
        if self.evaluator.lps_suffice:
            return None
        return self._on_box(node, box, point, is_open * (1 + abs(point - box.lower)))

    def _best_indicator(self, node: Node, violated: Mask) -> tuple[int, Vector]:
        """The one with the highest probing bound, and what fixing it to 0 and to 1 gains."""
        assert node.master_solution is not None and node.master_solution.costs is not None
        indicators, value = self.objective.indicators, node.master_solution.objective
        excess = indicators.excess_in(node.master_solution)
        best = int(np.where(violated, excess, -math.inf).argmax())
        known = ProbingBounds.of(node).bounds
        best = max(known, key=known.__getitem__, default=best)
        probed = min(known.get(best, value), -NO_BOUND) - value
        weight, price = self.objective.weight, indicators.prices[best]
        return best, np.array([weight * probed, price or weight * probed])

    def _on_indicator(self, node: Node, box: Box, indicator: int) -> list[Node]:
        """Fixing it to 1 leaves the master's solution as it is, unless it is a switch."""
        assert node.master_solution is not None
        bound_from, value = self.objective.bound_from, node.master_solution.objective
        known, fixed_to_1 = ProbingBounds.of(node), with_set(node.fixed_to_1, indicator)
        if_0 = max(node.bound, bound_from(known.bounds.get(indicator, value), node.fixed_to_1))
        if_1 = max(node.bound, bound_from(value, fixed_to_1))
        rest = replace(known, bounds={k: b for k, b in known.bounds.items() if k != indicator})
        same = None if self.objective.indicators.switches[indicator] >= 0 else node.master_solution
        return [
            node.child(
                rest, Origin(), box=box, bound=if_1, fixed_to_1=fixed_to_1, master_solution=same
            ),
            node.child(
                rest, Origin(), box=box, bound=if_0, fixed_to_0=with_set(node.fixed_to_0, indicator)
            ),
        ]

    def _on_variable(self, node: Node, box: Box, variable: int, gains: Vector) -> list[Node]:
        assert node.master_solution is not None and node.master_solution.point is not None
        value, before = node.master_solution.point[variable], node.master_solution.objective
        ends = (math.floor(value), math.ceil(value))
        halves = zip(box.split(variable, *ends), ends, strict=True)
        children = [
            self._child(node, half, Origin(variable, end - value, before)) for half, end in halves
        ]
        return children if gains[0] < gains[1] else children[::-1]

    def _on_box(self, node: Node, box: Box, centre: Vector, *scores: Vector) -> list[Node]:
        problem = self.problem
        # How far each variable's range moves the scenarios' costs against each other.
        slopes = self.oracle.pool.best_at(centre)[0].slopes
        influence = problem.average(abs(problem.deviations(slopes))) * np.minimum(box.width, 1e9)
        halves = split(box, self._first_stage.integer, box.clip(centre), *scores, influence)
        return [self._child(node, half) for half in halves or ()]

    def _require_in_reach(self, node: Node) -> None:
        """An unbounded variable is followed only so far."""
        nearest = node.box.clip(np.zeros(len(node.box.lower)))
        if abs(nearest)[np.isinf(node.box.width)].max(initial=0) > FARTHEST_SPLIT:
            self.faults.is_adrift = True
            raise Stop(Status.STALLED)

    def _child(self, node: Node, box: Box, *origin: Origin) -> Node:
        tight = self._first_stage.tighten(box)
        if tight is None:
            return node.child(box=box, bound=math.inf)
        return node.child(*origin, box=tight)

    def _fixed_by_reduced_costs(self, node: Node, tree: OpenNodes) -> Box:
        """The box without the values of integer variables that cannot win."""
        relaxed, box = node.master_solution, node.box
        cutoff = self.master.cutoff(node)
        if (
            relaxed is None
            or relaxed.reduced_costs is None
            or tree.keeps_pruned
            or cutoff == math.inf
        ):
            return box
        prices, point = relaxed.reduced_costs, relaxed.point
        movable = self._first_stage.integer & (abs(prices) > 1e-6)
        # A variable loses once it has made so many steps from its bound.
        steps = np.maximum(np.ceil((cutoff - relaxed.objective) / np.maximum(abs(prices), 1e-6)), 1)
        cut = movable & (steps <= box.width)
        low, high = (
            cut & (prices > 0) & (point == box.lower),
            cut & (prices < 0) & (point == box.upper),
        )
        if not (low | high).any():
            return box
        least = relaxed.objective + (steps * abs(prices))[low | high].min()
        tree.settle(max(self.objective.bound_from(least, node.fixed_to_1), node.bound))
        lower = np.where(high, box.upper - steps + 1, box.lower)
        return Box(lower, np.where(low, box.lower + steps - 1, box.upper))

    def _is_beyond_resolution(self, node: Node) -> bool:
        """Splitting ranges cannot close a gap that the solver's tolerances or own gaps leave."""
        best = self.incumbent.value
        if best == math.inf or not self.problem.first_stage.has_ranges(node.box):
            return False
        noise = 1e-5 + 1e-7 * abs(best)
        if (dual := node.get(DualState)) and self.options.solver_options:
            found = dual.bundle.priced(dual.multipliers).min(axis=1)
            noise += self.problem.expected(np.where(found < math.inf, found - dual.bounds, 0))
        return best - node.bound <= noise
