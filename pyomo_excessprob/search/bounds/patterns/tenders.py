"""Nodes of a problem with tabulated recourse: branch on the tenders, and solve no MILP.

A node's box has the first stage and then the tenders. No recourse in it is cheaper than that
at the highest tenders, and no first stage cheaper than an LP says for the lowest. The recourse
changes only at a pattern's need, so branching there is exact and finite.
"""

import math
from dataclasses import replace

import numpy as np

from ....problem import Box, Indices, Vector
from ....solvers import Highs, Outcome, Solution, work
from ...evaluation.evaluator import Evaluator
from ...node import Node
from ...state.run import Spokes
from ...tree.splitting import split
from ...tree.states import LivePatterns
from .tables import Table

_SLACK = 1e-7  # a tender this short still serves, as it would in a solver


class TenderSearch:
    def __init__(self, evaluator: Evaluator, spokes: Spokes, table: Table):
        problem = self._problem = evaluator.problem
        self._objective, self._incumbent = evaluator.objective, evaluator.incumbent
        self._limits, self._faults = evaluator.limits, evaluator.faults
        self._spokes, self._table = spokes, table
        self._offsets = np.array([scenario.program.offset for scenario in problem.scenarios])
        self._size, count = problem.first_stage.size, len(table.tenders)
        self._weights = problem.probabilities[table.scenario_of]
        self._steps = [  # for each tender, the needs of all ranks' patterns
            np.unique(np.concatenate([[-np.inf, np.inf], *problem.comm.gather(np.unique(needs))]))
            for needs in table.needs.T
        ]
        program = replace(problem.first_stage.program.relaxed(), cost=table.first_cost)
        program = program.with_columns(np.zeros(count), -math.inf, math.inf, False)
        self._lp = Highs().load(program.with_rows(np.hstack([table.tenders, -np.eye(count)]), 0, 0))
        self._columns = np.arange(self._size + count, dtype=np.int32)

    def widen(self, box: Box) -> Box:
        """The box with the tenders added. Each is at least what some part always needs."""
        own = np.minimum.reduceat(self._table.needs, self._table.starts).max(axis=0)
        least = np.max(self._problem.comm.gather(own), axis=0)
        endless = np.full(len(self._steps), math.inf)
        return Box(np.append(box.lower, least), np.append(box.upper, endless))

    def fits(self, box: Box) -> bool:
        return len(box.lower) == len(self._columns)

    def explore(self, node: Node) -> list[Box]:
        """Raise the node's bound. Returns its children's boxes, if it needs any."""
        problem, incumbent, table, size = (
            self._problem,
            self._incumbent,
            self._table,
            self._size,
        )
        box = node.box
        found = problem.comm.from_root(lambda: self._lp_solution(box))
        if found.outcome is Outcome.STOPPED:
            self._limits.check()
        if found.outcome is Outcome.INFEASIBLE:
            node.bound = math.inf
        if found.outcome is not Outcome.OPTIMAL or found.values is None:
            return []
        point, levels = found.values[:size], found.values[size:]
        reachable = box.first(size).highest(table.tenders) + _SLACK
        live = node.get(LivePatterns)
        patterns = live.patterns if live else np.arange(len(table.costs))
        needs = table.needs[patterns]
        work.spend_on_arrays(20 * needs.size, 150)
        possible = (needs <= np.minimum(box.upper[size:], reachable)).all(axis=1)
        patterns, needs = patterns[possible], needs[possible]
        firsts = self._firsts(patterns)
        node.bound = max(node.bound, self._value(patterns[firsts], found.bound))
        if node.bound >= incumbent.cutoff:
            return []
        # After a pattern that the whole box serves, a part's dearer ones never matter again.
        certain = np.cumsum((needs <= box.lower[size:]).all(axis=1))
        before = np.append(0, certain[:-1])
        matters = before == before[firsts][table.part_of[patterns]]
        node.put(LivePatterns(patterns[matters].astype(np.int32)))
        rounded = problem.first_stage.program.rounded(point)
        if (abs(rounded - point) > 1e-9).any():
            fractions = np.append(abs(rounded - point) * (1 + abs(table.first_cost)), 0 * levels)
            integer = np.append(problem.first_stage.integer, np.zeros(len(levels), bool))
            return self._tightened(split(box, integer, found.values, fractions))
        served = needs <= levels + _SLACK
        usable = patterns[served.all(axis=1)]
        if self._value(usable[self._firsts(usable)], found.bound) < incumbent.value - 1e-9:
            self._evaluate(problem.first_stage.box.clip(rounded))
        if node.bound >= incumbent.cutoff:
            return []
        return self._split_a_tender(box, levels, patterns, served, firsts)

    def _lp_solution(self, box: Box) -> Solution:
        upper = box.upper.copy()
        for place, steps in enumerate(self._steps, start=self._size):
            upper[place] = steps[min(np.searchsorted(steps, upper[place], "right"), len(steps) - 1)]
        self._lp.set_bounds(self._columns, box.lower, upper)
        return self._lp.solve()

    def _firsts(self, patterns: Indices) -> Indices:
        """Where each part's cheapest is among the patterns."""
        parts = self._table.part_of[patterns]
        return np.flatnonzero(np.append(len(parts) > 0, parts[1:] != parts[:-1]))

    def _value(self, chosen: Indices, first_cost: float) -> float:
        """Under the objective with these patterns; infinite unless every part has one."""
        table = self._table
        if len(chosen) < len(table.parts):
            served = np.isin(np.arange(len(table.parts)), table.part_of[chosen])
            name = self._problem.scenarios[table.scenario_of[served.argmin()]].name
            self._faults.blockers[name] = None
            partial = self._objective.partial(self._offsets)
            partial[0] = math.inf
            return float(self._objective.total(partial))
        costs = np.bincount(table.scenario_of, table.costs[chosen]) + self._offsets
        return self._objective.bound(costs + first_cost)

    def _evaluate(self, point: Vector) -> None:
        problem, table = self._problem, self._table
        patterns = np.flatnonzero((table.needs <= table.tenders @ point + _SLACK).all(axis=1))
        chosen = patterns[self._firsts(patterns)]
        if problem.comm.any(len(chosen) < len(table.parts)):
            return
        solutions = [np.zeros(scenario.program.width) for scenario in problem.scenarios]
        for scenario, solution in zip(problem.scenarios, solutions, strict=True):
            solution[scenario.shared] = point
        for part, place in zip(table.parts, (chosen - table.starts).tolist(), strict=True):
            solutions[part.scenario][part.columns] = part.patterns[place]
        self._incumbent.offer(point, solutions, "patterns")
        self._spokes.offer(np.tile(point, (len(solutions), 1)))

    def _tightened(self, boxes: tuple[Box, Box] | None) -> list[Box]:
        size, children = self._size, []
        for box in boxes or ():
            own = self._problem.first_stage.tighten(box.first(size))
            if own is not None:
                lower, upper = box.lower[size:], box.upper[size:]
                children.append(Box(np.append(own.lower, lower), np.append(own.upper, upper)))
        return children or list(boxes or ())

    def _split_a_tender(
        self, box: Box, levels: Vector, patterns: Indices, served: np.ndarray, firsts: Indices
    ) -> list[Box]:
        """On the tender whose shortfall at the LP's point costs the recourse most."""
        table, comm = self._table, self._problem.comm
        costs = table.costs[patterns]
        at_point = np.minimum.reduceat(np.where(served.all(axis=1), costs, 1e15), firsts)
        lacking = ~served[firsts]
        wanted = np.where(lacking, table.needs[patterns[firsts]], 0.0)
        short = np.where(lacking, wanted - levels, 0.0)
        blame = short / np.maximum(short.sum(axis=1, keepdims=True), 1e-300)
        losses = (self._weights * (at_point - costs[firsts])) @ blame
        loss, count, total = comm.sum([losses, lacking.sum(axis=0), wanted.sum(axis=0)])
        if not count.any():
            return []
        tender = int(np.where(count > 0, loss, -1.0).argmax())
        steps = self._steps[tender]
        lowest = np.searchsorted(steps, levels[tender] + _SLACK, "right")
        step = max(np.searchsorted(steps, total[tender] / count[tender], "right") - 1, lowest)
        return list(box.split(self._size + tender, steps[step - 1], steps[step]))
