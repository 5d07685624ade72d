"""Probing: a bound on the risk term, from fixing one indicator at a time to 0."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ... import parameters
from ...problem import Indices, Mask, Problem, Vector
from ...recourse import RecourseOracle
from ..limits import Limits
from ..master import Master, MasterLP
from ..method import PAUSED, Bounded, Bounder
from ..node import MethodState, Node, with_set
from ..state.incumbent import Incumbent
from ..state.objective import Objective
from ..tree.open_nodes import OpenNodes, Tree
from ..tree.states import ProbingBounds
from .quantile import quantile_bounds
from .shared_probes import shared_bounds


@dataclass(eq=False)
class _Pass(MethodState):
    """One pass over a node's indicators, kept while it is paused."""

    bound: float  # the node's, before it
    fixed_to_1: Mask  # likewise
    points: dict[int, Vector] = field(default_factory=dict)  # by scenario, along its path


@dataclass
class _Probes:
    bounds: dict[int, float] = field(default_factory=dict)
    points: dict[int, Vector] = field(default_factory=dict)
    is_complete: bool = False


@dataclass(eq=False)
class Probing(Bounder):
    """An indicator's *probing bound* is the master's objective with that indicator fixed to 0.

    If that loses to the incumbent, the indicator is fixed to 1. The rest give the quantile bound.
    """

    problem: Problem
    limits: Limits
    objective: Objective
    incumbent: Incumbent
    tree: Tree
    master: Master
    oracle: RecourseOracle
    name = "probing"

    def applies(self, node: Node) -> bool:
        return bool(self.master.violated(node).any())

    def bound(self, node: Node) -> Bounded:
        own = node.get(_Pass) or _Pass(node.bound, node.fixed_to_1)
        node.drop(_Pass)
        self._apply(node, self.tree)
        if self.tree.is_open(node):
            self._share(node)
        if self.tree.is_open(node) and len(candidates := self._candidates(node)):
            probes = self.master.ask(lambda lp: self._probe(lp, node, candidates))
            own.points |= probes.points
            self._take(node, probes, self.tree)
            self.limits.check()
            if not probes.is_complete:
                node.put(own)
                return PAUSED
        if not (self.tree.is_open(node) and self._is_worth_another_visit(node, own)):
            return None
        if own.points or node.depth == 0:
            self._separate(node, own.points)
        node.master_solution = None
        return [node]

    def bound_in(self, lp: MasterLP, node: Node, nodes: OpenNodes) -> bool:
        """On one rank alone. Returns whether a switch was set, which the master has yet to see."""
        before = node.fixed_to_1
        self._apply(node, nodes)
        if nodes.is_open(node) and len(candidates := self._candidates(node)):
            self._take(node, self._probe(lp, node, candidates), nodes)
        return nodes.is_open(node) and self._has_set_a_switch(node, before)

    def _share(self, node: Node) -> None:
        def is_enough(bound: float) -> bool:
            return bound >= self.incumbent.cutoff or self.limits.is_ending()

        if len(candidates := self._candidates(node)) < parameters.PROBING_MANY:
            return
        arguments = (self.objective, node, candidates, self.master.accuracy(node.bound), is_enough)
        shared = self.master.ask(lambda lp: shared_bounds(lp, *arguments))
        known = ProbingBounds.of(node)
        higher = {k: max(bound, known.bounds.get(k, bound)) for k, bound in shared.items()}
        node.put(replace(known, bounds=known.bounds | higher))
        self._apply(node, self.tree)

    def _take(self, node: Node, probes: _Probes, nodes: OpenNodes) -> None:
        known = ProbingBounds.of(node)
        fresh = known.fresh | set(probes.bounds)
        node.put(replace(known, bounds=known.bounds | probes.bounds, fresh=fresh))
        self._apply(node, nodes)

    def _has_set_a_switch(self, node: Node, before: Mask) -> bool:
        return bool((node.fixed_to_1 & ~before & (self.objective.indicators.switches >= 0)).any())

    def _is_worth_another_visit(self, node: Node, own: _Pass) -> bool:
        """The master has yet to see a switch that was set. At the root, better cuts may pay."""
        newly_fixed = node.fixed_to_1 & ~own.fixed_to_1
        if self._has_set_a_switch(node, own.fixed_to_1):
            return True
        enough = parameters.PROBING_WORTHY_PASS * self.incumbent.gap_at(own.bound)
        has_gained = node.bound - own.bound > enough or bool(newly_fixed.any())
        return node.depth == 0 and node.visits < parameters.PROBING_ROOT_PASSES and has_gained

    def _candidates(self, node: Node) -> Indices:
        """Those that are furthest over their threshold come first."""
        assert node.master_solution is not None
        violated = self.master.violated(node)
        violated[list(ProbingBounds.of(node).fresh)] = False
        chosen = np.flatnonzero(violated)
        excess = self.objective.indicators.excess_in(node.master_solution)[chosen]
        return chosen[np.argsort(-excess, kind="stable")]

    def _probe(self, lp: MasterLP, node: Node, candidates: Indices) -> _Probes:
        """It ends when one more probe could not raise the quantile bound."""
        assert node.master_solution is not None
        objective, cutoff, known = self.objective, self.incumbent.cutoff, ProbingBounds.of(node)
        value, fixed_to_1 = node.master_solution.objective, node.fixed_to_1.copy()
        fresh = {k: known.bounds[k] for k in known.fresh if k in known.bounds}
        accuracy, probes = self.master.accuracy(node.bound), _Probes()
        for k in candidates.tolist():
            if fresh:
                bounds = quantile_bounds(objective, value, fresh, fixed_to_1)[1]
                if bounds[-1] >= min(bounds[:-1].min(initial=math.inf), cutoff):
                    break
            if probes.bounds and (self.limits.turn_is_over() or self.limits.is_ending()):
                return probes
            losing = objective.master_cutoff(cutoff, fixed_to_1)
            found = lp.solve(node.box, with_set(node.fixed_to_0, k), accuracy, losing)
            probed = probes.bounds[k] = max(found.objective, known.bounds.get(k, value))
            if probed < losing:
                fresh[k] = probed
            else:
                fixed_to_1[k] = True
                if objective.bound_from(value, fixed_to_1) >= cutoff:
                    break
            if found.point is not None and node.depth == 0:
                scenario = int(objective.indicators.scenarios[k])
                probes.points[scenario] = found.point[lp.paths.slots[scenario]]
        probes.is_complete = True
        return probes

    def _apply(self, node: Node, tree: OpenNodes) -> None:
        """Raise the bound. Where the first cases lose, their indicators are fixed to 1."""
        assert node.master_solution is not None
        known, value = ProbingBounds.of(node), node.master_solution.objective
        order, bounds = quantile_bounds(self.objective, value, known.bounds, node.fixed_to_1)
        cutoff = math.inf if tree.keeps_pruned else self.incumbent.cutoff
        lost = int(np.append(bounds[:-1] >= cutoff, False).argmin())
        if lost:
            tree.settle(max(bounds[:lost].min(), node.bound))
            node.fixed_to_1 = with_set(node.fixed_to_1, order[:lost])
            self.objective.indicators.align(node)
        node.put(replace(known, bounds={k: known.bounds[k] for k in order[lost:].tolist()}))
        tree.raise_bound(node, float(bounds[lost:].min()))

    def _separate(self, node: Node, points: dict[int, Vector]) -> None:
        """Each probed scenario gets a cut at the point where the master took it to be under."""
        assert node.master_point is not None
        problem = self.problem
        local = problem.paths.local(node.master_point)
        for scenario, point in points.items():
            if 0 <= (index := scenario - problem.start) < len(local):
                local[index] = point * problem.paths.has[index]
        self.oracle.solve_all(local, with_planes=True)
