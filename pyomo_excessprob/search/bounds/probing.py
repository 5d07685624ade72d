"""Probing: what it would cost, in the mean, to keep a scenario under its threshold."""

import math
import time
from dataclasses import dataclass, field

import numpy as np

from ...problem import Indices, Vector
from ..master import MasterLP
from ..tree.node import Node, with_set
from .bounder import Bounder
from .quantile import quantile_bounds

_BURST = 0.25  # seconds that the first rank probes before the others hear from it
_ROOT_ROUNDS = 8


@dataclass
class _Probes:
    probing_bounds: dict[int, float] = field(default_factory=dict)
    points: dict[int, Vector] = field(default_factory=dict)  # by scenario, along its path
    is_complete: bool = False


class Probing(Bounder):
    """An indicator's *lift* is the master's mean with that indicator kept. If that loses to the
    incumbent, the indicator is paid for good. The other lifts give the quantile bound.
    """

    name = "probing"

    def applies(self, node: Node) -> bool:
        return bool(self._workspace.master.violated(node).any())

    def bound(self, node: Node) -> list[Node] | None:
        master, before, fixed_to_1 = self._workspace.master, node.bound, node.fixed_to_1
        points: dict[int, Vector] = {}
        self._apply_probing_bounds(node)
        while self._workspace.is_open(node) and len(candidates := self._candidates(node)):
            self._run.limits.check()
            probes = master.ask(lambda lp: self._probe(lp, node, candidates))
            node.probing_bounds, node.probed = (
                node.probing_bounds | probes.probing_bounds,
                node.probed | set(probes.probing_bounds),
            )
            points |= probes.points
            self._apply_probing_bounds(node)
            if probes.is_complete:
                break
        if not self._workspace.is_open(node):
            return None
        if (node.fixed_to_1 & ~fixed_to_1 & (self._run.objective.indicators.switches >= 0)).any():
            if points:
                self._separate(node, points)
            node.master_solution, node.probed = (
                None,
                frozenset(),
            )  # the master has yet to see them set
            return [node]
        if node.depth:
            return None
        # At the root, go round again with better cuts for as long as that pays.
        gain, gap = node.bound - before, self._run.incumbent.gap_at(before)
        if node.visits < _ROOT_ROUNDS and (
            gain > 0.05 * gap or (node.fixed_to_1 != fixed_to_1).any()
        ):
            self._separate(node, points)
            node.master_solution, node.probed = None, frozenset()
            return [node]
        return None

    def _candidates(self, node: Node) -> Indices:
        """Those that are furthest over their threshold come first."""
        assert node.master_solution is not None and node.master_solution.costs is not None
        indicators, violated = self._run.objective.indicators, self._workspace.master.violated(node)
        violated[list(node.probed)] = False
        chosen = np.flatnonzero(violated)
        excess = indicators.excess_in(node.master_solution)[chosen]
        return chosen[np.argsort(-excess, kind="stable")]

    def _probe(self, lp: MasterLP, node: Node, candidates: Indices) -> _Probes:
        """On the first rank. It ends when paying for one more could not raise the bound."""
        assert node.master_solution is not None
        objective, cutoff = self._run.objective, self._run.incumbent.cutoff
        mean, fixed_to_1, probes = node.master_solution.objective, node.fixed_to_1.copy(), _Probes()
        fresh = {k: node.probing_bounds[k] for k in node.probed if k in node.probing_bounds}
        accuracy, until = self._workspace.master.accuracy(node.bound), time.monotonic() + _BURST
        for k in candidates.tolist():
            if fresh:
                bounds = quantile_bounds(objective, mean, fresh, fixed_to_1)[1]
                if bounds[-1] >= min(bounds[:-1].min(initial=math.inf), cutoff):
                    break
            if time.monotonic() > until and probes.probing_bounds:
                return probes
            room = objective.master_cutoff(cutoff, fixed_to_1)
            found = lp.solve(node.box, with_set(node.fixed_to_0, k), accuracy, room)
            probed = probes.probing_bounds[k] = max(
                found.objective, node.probing_bounds.get(k, mean)
            )
            if probed < room:
                fresh[k] = probed
            else:
                fixed_to_1[k] = True
                if objective.bound_from(mean, fixed_to_1) >= cutoff:
                    break
            if found.point is not None and node.depth == 0:
                scenario = int(objective.indicators.scenarios[k])
                probes.points[scenario] = found.point[lp.paths.slots[scenario]]
        probes.is_complete = True
        return probes

    def _apply_probing_bounds(self, node: Node) -> None:
        """The cases that lose are cut off from the front, which makes their indicators paid."""
        assert node.master_solution is not None
        tree, objective = self._workspace.tree, self._run.objective
        order, bounds = quantile_bounds(
            objective, node.master_solution.objective, node.probing_bounds, node.fixed_to_1
        )
        cutoff = math.inf if tree.keeps_pruned else self._run.incumbent.cutoff
        lost = int(np.append(bounds[:-1] >= cutoff, False).argmin())
        if lost:
            tree.settle(max(bounds[:lost].min(), node.bound))
            node.fixed_to_1 = with_set(node.fixed_to_1, order[:lost])
            objective.indicators.align(node)
        node.probing_bounds = {k: node.probing_bounds[k] for k in order[lost:].tolist()}
        self._workspace.raise_bound(node, float(bounds[lost:].min()))

    def _separate(self, node: Node, points: dict[int, Vector]) -> None:
        """Each probed scenario gets a cut at the point where the master believed it kept."""
        assert node.master_solution is not None and node.master_solution.point is not None
        problem = self._problem
        local = problem.paths.local(node.master_solution.point)
        for scenario, point in points.items():
            if 0 <= (index := scenario - problem.start) < len(local):
                local[index] = point * problem.paths.has[index]
        self._workspace.master.separator.solve_at(local)
