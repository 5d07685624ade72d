"""Dividing a node in two: on an indicator, or on a variable of the first stage."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...options import Options
from ...problem import Box, Mask, Problem, Vector
from ...recourse import RecourseOracle
from ...result import Status, Stop
from ...tolerances import FARTHEST_SPLIT, NO_BOUND
from ..evaluation.evaluator import Evaluator
from ..evaluation.switch_choice import Chooser
from ..master import Master
from ..node import MethodState, Node, with_set
from ..state.incumbent import Incumbent
from ..state.objective import Objective
from ..state.run import Faults
from ..tree.dual_state import DualState
from ..tree.open_nodes import Tree
from ..tree.splitting import split
from ..tree.states import Disagreement, ProbingBounds
from .pseudo_costs import PseudoCosts


@dataclass(frozen=True)
class _Origin(MethodState):
    """How a node came from its parent, for the pseudo-costs."""

    variable: int
    move: float
    objective: float  # the parent's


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
        self._pseudo_costs = PseudoCosts(self.master, self._first_stage.size)
        switches = self.objective.indicators.switches
        self._is_indicator = np.isin(np.arange(self._first_stage.size), switches)

    def learn(self, node: Node) -> None:
        """From a node that has just been bounded."""
        if (origin := node.get(_Origin)) and node.master_solution is not None:
            gain = node.master_solution.objective - origin.objective
            self._pseudo_costs.observe(origin.variable, origin.move, gain)
            node.drop(_Origin)

    def divide(self, node: Node) -> list[Node]:
        """No children if the node is as small as the solvers can tell apart."""
        if self._is_beyond_resolution(node):
            return []
        relaxed, box = node.master_solution, self._fixed_by_reduced_costs(node)
        if not box.width.any():
            return [node.child(box=box)]
        if (first := self._before_the_switches(node, box)) is not None:
            return first
        if disagreement := node.get(Disagreement):
            return self._on_box(node, box, disagreement.centre, disagreement.scores)
        if relaxed is None or relaxed.point is None or relaxed.costs is None:
            return self._on_box(node, box, box.clip(np.zeros(len(box.lower))))
        violated, variable = (
            self.master.violated(node),
            self._pseudo_costs.choose(node, ~self._is_indicator),
        )
        if violated.any():
            indicator, gains = self._best_indicator(node, violated)
            weighted = 0.0 if variable is None else self.objective.weight * variable[1]
            if np.prod(gains) >= np.prod(weighted):
                return self._on_indicator(node, box, indicator)
        if variable is not None:
            return self._on_variable(node, box, variable[0])
        if self.evaluator.lps_suffice and self.problem.first_stage.has_ranges(node.box):
            # Only a cost on the very edge of its threshold keeps such a node open.
            indicators = self.objective.indicators
            edge = node.undecided & (
                indicators.excess(relaxed.costs, relaxed.levels, for_a_plan=True) > 0
            )
            if edge.any():
                return self._on_indicator(node, box, int(edge.argmax()))
        return self._on_box(node, box, relaxed.point)

    def _before_the_switches(self, node: Node, box: Box) -> list[Node] | None:
        """Once the other variables are fixed, the switches are chosen at a stroke."""
        problem, point = self.problem, node.master_point
        if not self.chooser.suits or point is None or self.problem.first_stage.has_ranges(node.box):
            return None
        is_open = ~problem.is_switch & (box.width > 0)
        if not is_open.any():
            was_open = node.box.width[~problem.is_switch].any()
            return [node.child(box=box)] if was_open else None
        if variable := self._pseudo_costs.choose(node, is_open):
            return self._on_variable(node, box, variable[0])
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
            node.child(rest, box=box, bound=if_1, fixed_to_1=fixed_to_1, master_solution=same),
            node.child(rest, box=box, bound=if_0, fixed_to_0=with_set(node.fixed_to_0, indicator)),
        ]

    def _on_variable(self, node: Node, box: Box, variable: int) -> list[Node]:
        assert node.master_solution is not None and node.master_solution.point is not None
        value, before = node.master_solution.point[variable], node.master_solution.objective
        ends = (math.floor(value), math.ceil(value))
        halves = zip(box.split(variable, *ends), ends, strict=True)
        return [
            self._child(node, half, _Origin(variable, end - value, before)) for half, end in halves
        ]

    def _on_box(self, node: Node, box: Box, centre: Vector, *scores: Vector) -> list[Node]:
        problem = self.problem
        # How far each variable's range moves the scenarios' costs against each other.
        slopes = self.oracle.pool.best_at(centre)[0].slopes
        influence = problem.average(abs(problem.deviations(slopes))) * np.minimum(box.width, 1e9)
        halves = split(box, self._first_stage.integer, box.clip(centre), *scores, influence)
        return [self._child(node, half) for half in halves or ()]

    def _child(self, node: Node, box: Box, *origin: _Origin) -> Node:
        tight = self._first_stage.tighten(box)
        if tight is None:
            return node.child(box=box, bound=math.inf)
        if (
            abs(tight.clip(np.zeros(len(box.lower))))[np.isinf(tight.width)].max(initial=0)
            > FARTHEST_SPLIT
        ):
            self.faults.is_adrift = True
            raise Stop(Status.STALLED)
        return node.child(*origin, box=tight)

    def _fixed_by_reduced_costs(self, node: Node) -> Box:
        """The box without the values of integer variables that cannot win."""
        relaxed, box, tree = node.master_solution, node.box, self.tree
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
