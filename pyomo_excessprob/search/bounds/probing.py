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
    lifts: dict[int, float] = field(default_factory=dict)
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
        master, before, paid = self._workspace.master, node.bound, node.paid
        points: dict[int, Vector] = {}
        self._use_lifts(node)
        while self._workspace.is_open(node) and len(candidates := self._candidates(node)):
            self._run.limits.check()
            probes = master.ask(lambda lp: self._probe(lp, node, candidates))
            node.lifts, node.probed = node.lifts | probes.lifts, node.probed | set(probes.lifts)
            points |= probes.points
            self._use_lifts(node)
            if probes.is_complete:
                break
        if not self._workspace.is_open(node):
            return None
        if (node.paid & ~paid & (self._run.objective.indicators.switches >= 0)).any():
            if points:
                self._separate(node, points)
            node.relaxed, node.probed = None, frozenset()  # the master has yet to see them set
            return [node]
        if node.depth:
            return None
        # At the root, go round again with better cuts for as long as that pays.
        gain, gap = node.bound - before, self._run.incumbent.gap_at(before)
        if node.visits < _ROOT_ROUNDS and (gain > 0.05 * gap or (node.paid != paid).any()):
            self._separate(node, points)
            node.relaxed, node.probed = None, frozenset()
            return [node]
        return None

    def _candidates(self, node: Node) -> Indices:
        """Those that are furthest over their threshold come first."""
        assert node.relaxed is not None and node.relaxed.costs is not None
        indicators, violated = self._run.objective.indicators, self._workspace.master.violated(node)
        violated[list(node.probed)] = False
        chosen = np.flatnonzero(violated)
        excess = indicators.excess_in(node.relaxed)[chosen]
        return chosen[np.argsort(-excess, kind="stable")]

    def _probe(self, lp: MasterLP, node: Node, candidates: Indices) -> _Probes:
        """On the first rank. It ends when paying for one more could not raise the bound."""
        assert node.relaxed is not None
        objective, cutoff = self._run.objective, self._run.incumbent.cutoff
        mean, paid, probes = node.relaxed.mean, node.paid.copy(), _Probes()
        fresh = {k: node.lifts[k] for k in node.probed if k in node.lifts}
        accuracy, until = self._workspace.master.accuracy(node.bound), time.monotonic() + _BURST
        for k in candidates.tolist():
            if fresh:
                bounds = quantile_bounds(objective, mean, fresh, paid)[1]
                if bounds[-1] >= min(bounds[:-1].min(initial=math.inf), cutoff):
                    break
            if time.monotonic() > until and probes.lifts:
                return probes
            room = objective.room(cutoff, paid)
            found = lp.solve(node.box, with_set(node.kept, k), accuracy, room)
            lift = probes.lifts[k] = max(found.mean, node.lifts.get(k, mean))
            if lift < room:
                fresh[k] = lift
            else:
                paid[k] = True
                if objective.paying(mean, paid) >= cutoff:
                    break
            if found.point is not None and node.depth == 0:
                scenario = int(objective.indicators.scenarios[k])
                probes.points[scenario] = found.point[lp.paths.slots[scenario]]
        probes.is_complete = True
        return probes

    def _use_lifts(self, node: Node) -> None:
        """The cases that lose are cut off from the front, which makes their indicators paid."""
        assert node.relaxed is not None
        tree, objective = self._workspace.tree, self._run.objective
        order, bounds = quantile_bounds(objective, node.relaxed.mean, node.lifts, node.paid)
        cutoff = math.inf if tree.keeps_pruned else self._run.incumbent.cutoff
        lost = int(np.append(bounds[:-1] >= cutoff, False).argmin())
        if lost:
            tree.settle(max(bounds[:lost].min(), node.bound))
            node.paid = with_set(node.paid, order[:lost])
            objective.indicators.align(node)
        node.lifts = {k: node.lifts[k] for k in order[lost:].tolist()}
        self._workspace.raise_bound(node, float(bounds[lost:].min()))

    def _separate(self, node: Node, points: dict[int, Vector]) -> None:
        """Each probed scenario gets a cut at the point where the master believed it kept."""
        assert node.relaxed is not None and node.relaxed.point is not None
        problem = self._problem
        local = problem.paths.local(node.relaxed.point)
        for scenario, point in points.items():
            if 0 <= (index := scenario - problem.start) < len(local):
                local[index] = point * problem.paths.has[index]
        self._workspace.master.separator.solve_at(local)
