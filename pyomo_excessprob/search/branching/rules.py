"""Dividing a node in two: on an indicator, or on a variable of the first stage."""

import math

import numpy as np

from ...problem import Box, Mask, Vector
from ...result import Status, Stop
from ..tree.node import Node, with_set
from ..tree.splitting import split
from ..workspace import Workspace
from .pseudo_costs import PseudoCosts

_FAR = 1e13  # a range that is unbounded beyond here cannot be closed by splitting it


class Branching:
    name = "branching"

    def __init__(self, workspace: Workspace):
        self._workspace, self._run, self._master = workspace, workspace.run, workspace.master
        self._first_stage = workspace.run.problem.first_stage
        self._pseudo_costs = PseudoCosts(workspace.master, self._first_stage.size)
        switches = workspace.run.objective.indicators.switches
        self._is_indicator = np.isin(np.arange(self._first_stage.size), switches)

    def learn(self, node: Node) -> None:
        """From a node that has just been bounded."""
        if node.origin is not None and node.master_solution is not None:
            variable, move, mean = node.origin
            self._pseudo_costs.observe(variable, move, node.master_solution.objective - mean)
        node.origin = None

    def divide(self, node: Node) -> list[Node]:
        """No children if the node is as small as the solvers can tell apart."""
        if self._is_beyond_resolution(node):
            return []
        relaxed, box = node.master_solution, self._fixed_by_reduced_costs(node)
        if not box.width.any():
            return [node.child(box=box)]
        if (first := self._before_the_switches(node, box)) is not None:
            return first
        if node.disagreement is not None:
            return self._on_box(node, box, *node.disagreement)
        if relaxed is None or relaxed.point is None or relaxed.costs is None:
            return self._on_box(node, box, box.clip(np.zeros(len(box.lower))))
        violated, variable = (
            self._master.violated(node),
            self._pseudo_costs.choose(node, ~self._is_indicator),
        )
        if violated.any():
            indicator, gains = self._best_indicator(node, violated)
            weighted = 0.0 if variable is None else self._run.objective.weight * variable[1]
            if np.prod(gains) >= np.prod(weighted):
                return self._on_indicator(node, box, indicator)
        if variable is not None:
            return self._on_variable(node, box, variable[0])
        if self._workspace.evaluator.lps_suffice and self._workspace.has_ranges(node):
            # Only a cost on the very edge of its threshold keeps such a node open.
            indicators = self._run.objective.indicators
            edge = node.undecided & (
                indicators.excess(relaxed.costs, relaxed.levels, for_a_plan=True) > 0
            )
            if edge.any():
                return self._on_indicator(node, box, int(edge.argmax()))
        return self._on_box(node, box, relaxed.point)

    def _before_the_switches(self, node: Node, box: Box) -> list[Node] | None:
        """Once the other variables are fixed, the switches are chosen at a stroke."""
        problem, point = self._run.problem, node.master_point
        if not self._workspace.chooser.suits or point is None or self._workspace.has_ranges(node):
            return None
        is_open = ~problem.is_switch & (box.width > 0)
        if not is_open.any():
            was_open = node.box.width[~problem.is_switch].any()
            return [node.child(box=box)] if was_open else None
        if variable := self._pseudo_costs.choose(node, is_open):
            return self._on_variable(node, box, variable[0])
        if self._workspace.evaluator.lps_suffice:
            return None
        return self._on_box(node, box, point, is_open * (1 + abs(point - box.lower)))

    def _best_indicator(self, node: Node, violated: Mask) -> tuple[int, Vector]:
        """The one that is dearest to keep, and what keeping and paying it add to the master."""
        assert node.master_solution is not None and node.master_solution.costs is not None
        indicators, mean = self._run.objective.indicators, node.master_solution.objective
        excess = indicators.excess_in(node.master_solution)
        best = int(np.where(violated, excess, -math.inf).argmax())
        best = max(node.probing_bounds, key=node.probing_bounds.__getitem__, default=best)
        probed = min(node.probing_bounds.get(best, mean), 1e100) - mean
        weight, price = self._run.objective.weight, indicators.prices[best]
        return best, np.array([weight * probed, price or weight * probed])

    def _on_indicator(self, node: Node, box: Box, indicator: int) -> list[Node]:
        """Paying it leaves the master's solution as it is, unless it is a switch."""
        assert node.master_solution is not None
        bound_from, mean = self._run.objective.bound_from, node.master_solution.objective
        probing_bounds, fixed_to_1 = dict(node.probing_bounds), with_set(node.fixed_to_1, indicator)
        bounds = (
            bound_from(probing_bounds.pop(indicator, mean), node.fixed_to_1),
            bound_from(mean, fixed_to_1),
        )
        if_0, if_1 = (max(node.bound, bound) for bound in bounds)
        is_switch = self._run.objective.indicators.switches[indicator] >= 0
        same = {} if is_switch else {"master_solution": node.master_solution, "probed": node.probed}
        return [
            node.child(
                box=box, probing_bounds=probing_bounds, bound=if_1, fixed_to_1=fixed_to_1, **same
            ),
            node.child(
                box=box,
                probing_bounds=probing_bounds,
                bound=if_0,
                fixed_to_0=with_set(node.fixed_to_0, indicator),
            ),
        ]

    def _on_variable(self, node: Node, box: Box, variable: int) -> list[Node]:
        assert node.master_solution is not None and node.master_solution.point is not None
        value, mean = node.master_solution.point[variable], node.master_solution.objective
        ends = (math.floor(value), math.ceil(value))
        halves = zip(box.split(variable, *ends), ends, strict=True)
        return [self._child(node, half, (variable, end - value, mean)) for half, end in halves]

    def _on_box(self, node: Node, box: Box, centre: Vector, *scores: Vector) -> list[Node]:
        problem = self._run.problem
        # How far each variable's range moves the scenarios' costs against each other.
        slopes = self._workspace.evaluator.relaxations.pool.best_at(centre)[0].slopes
        influence = problem.average(abs(problem.deviations(slopes))) * np.minimum(box.width, 1e9)
        halves = split(box, self._first_stage.integer, box.clip(centre), *scores, influence)
        return [self._child(node, half) for half in halves or ()]

    def _child(self, node: Node, box: Box, origin: tuple[int, float, float] | None = None) -> Node:
        tight = self._first_stage.tighten(box)
        if tight is None:
            return node.child(box=box, bound=math.inf)
        if abs(tight.clip(np.zeros(len(box.lower))))[np.isinf(tight.width)].max(initial=0) > _FAR:
            self._run.faults.is_adrift = True
            raise Stop(Status.STALLED)
        return node.child(box=tight, origin=origin)

    def _fixed_by_reduced_costs(self, node: Node) -> Box:
        """The box without the values of integer variables that cannot win."""
        relaxed, box, tree = node.master_solution, node.box, self._workspace.tree
        room = self._master.cutoff(node)
        if (
            relaxed is None
            or relaxed.reduced_costs is None
            or tree.keeps_pruned
            or room == math.inf
        ):
            return box
        prices, point = relaxed.reduced_costs, relaxed.point
        movable = self._first_stage.integer & (abs(prices) > 1e-6)
        # A variable loses once it has made so many steps from its bound.
        steps = np.maximum(np.ceil((room - relaxed.objective) / np.maximum(abs(prices), 1e-6)), 1)
        cut = movable & (steps <= box.width)
        low, high = (
            cut & (prices > 0) & (point == box.lower),
            cut & (prices < 0) & (point == box.upper),
        )
        if not (low | high).any():
            return box
        least = relaxed.objective + (steps * abs(prices))[low | high].min()
        tree.settle(max(self._run.objective.bound_from(least, node.fixed_to_1), node.bound))
        lower = np.where(high, box.upper - steps + 1, box.lower)
        return Box(lower, np.where(low, box.lower + steps - 1, box.upper))

    def _is_beyond_resolution(self, node: Node) -> bool:
        """Splitting ranges cannot close a gap that the solver's tolerances or own gaps leave."""
        best = self._run.incumbent.value
        if best == math.inf or not self._workspace.has_ranges(node):
            return False
        noise = 1e-5 + 1e-7 * abs(best)
        if node.dual is not None and self._run.options.solver_options:
            found = node.dual.bundle.priced(node.dual.multipliers).min(axis=1)
            noise += self._run.problem.expected(
                np.where(found < math.inf, found - node.dual.bounds, 0)
            )
        return best - node.bound <= noise
