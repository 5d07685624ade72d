"""Nodes of a problem with tabulated recourse: branch on the tenders, and solve no MILP.

A node's box has the first stage and then the tenders. No recourse in it is cheaper than that
at the highest tenders, and no first stage cheaper than an LP says for the lowest. The recourse
changes only at a pattern's need, so branching there is exact and finite. A tender that has
slacks is halved instead.
"""

import math
from dataclasses import replace

import numpy as np

from ....problem import Box, Indices, Vector
from ....solvers import Highs, Outcome, Solution, work
from ....tolerances import NO_BOUND
from ...evaluation.evaluator import Evaluator
from ...node import Node
from ...state.run import Spokes
from ...tree.splitting import split
from ...tree.states import LivePatterns
from .tables import SERVED, Table


class TenderSearch:
    def __init__(self, evaluator: Evaluator, spokes: Spokes, table: Table):
        problem = self._problem = evaluator.problem
        self._objective, self._incumbent = evaluator.objective, evaluator.incumbent
        self._limits, self._faults = evaluator.limits, evaluator.faults
        self._spokes, self._table = spokes, table
        self._offsets = problem.scenarios.offsets
        self._size, count = problem.first_stage.size, len(table.tenders)
        self._weights = problem.probabilities[table.scenario_of]
        self._steps = [  # for each tender, the needs of all ranks' patterns
            np.unique(np.concatenate([[-np.inf, np.inf], *problem.comm.gather(np.unique(needs))]))
            for needs in table.needs.T
        ]
        self._is_smooth = problem.comm.sum(table.reaches.any(axis=0)) > 0
        program = replace(problem.first_stage.program.relaxed(), cost=table.first_cost)
        program = program.with_columns(np.zeros(count), -math.inf, math.inf, False)
        self._lp = Highs().load(program.with_rows(np.hstack([table.tenders, -np.eye(count)]), 0, 0))
        self._columns = np.arange(self._size + count, dtype=np.int32)

    def widen(self, box: Box) -> Box:
        """The box with the tenders added. Each is at least what some part always needs."""
        table = self._table
        own = (np.minimum.reduceat(table.needs, table.starts) - table.reaches).max(axis=0)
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
        tops = np.minimum(box.upper[size:], box.first(size).highest(table.tenders))
        live = node.get(LivePatterns)
        patterns = live.patterns if live else np.arange(len(table.costs))
        work.spend_on_arrays(20 * len(patterns) * len(tops), 150)
        costs = table.costs_at(patterns, tops)
        patterns, costs = patterns[costs < math.inf], costs[costs < math.inf]
        best = self._cheapest(patterns, costs)
        node.bound = max(node.bound, self._value(patterns[best], costs[best], found.bound))
        if node.bound >= incumbent.cutoff:
            return []
        # Beside a part's best at the lowest tenders, what is never cheaper does not matter again.
        worst = table.costs_at(patterns, np.maximum(box.lower[size:], NO_BOUND))
        certain = self._cheapest(patterns, worst)
        matters = costs < worst[certain][table.part_of[patterns]]
        matters[certain] = True
        node.put(LivePatterns(patterns[matters].astype(np.int32)))
        rounded = problem.first_stage.program.rounded(point)
        if (abs(rounded - point) > 1e-9).any():
            fractions = np.append(abs(rounded - point) * (1 + abs(table.first_cost)), 0 * levels)
            integer = np.append(problem.first_stage.integer, np.zeros(len(levels), bool))
            return self._tightened(split(box, integer, found.values, fractions))
        here = table.costs_at(patterns, levels)
        chosen = self._cheapest(patterns, here)
        if self._value(patterns[chosen], here[chosen], found.bound) < incumbent.value - 1e-9:
            self._evaluate(problem.first_stage.box.clip(rounded))
        if node.bound >= incumbent.cutoff:
            return []
        losses = self._weights * (np.minimum(here[chosen], 1e15) - costs[best])
        return self._split_a_tender(box, levels, tops, patterns[best], losses)

    def _lp_solution(self, box: Box) -> Solution:
        upper = box.upper.copy()
        for place, steps in enumerate(self._steps, start=self._size):
            upper[place] = steps[min(np.searchsorted(steps, upper[place], "right"), len(steps) - 1)]
        upper[self._size :][self._is_smooth] = box.upper[self._size :][self._is_smooth]
        self._lp.set_bounds(self._columns, box.lower, upper)
        return self._lp.solve()

    def _cheapest(self, patterns: Indices, costs: Vector) -> Indices:
        """Where each part's cheapest is among the patterns."""
        parts = self._table.part_of[patterns]
        starts = np.flatnonzero(np.diff(parts, prepend=-1))
        least = np.repeat(np.minimum.reduceat(costs, starts), np.diff(starts, append=len(costs)))
        places = np.flatnonzero(costs == least)
        return places[np.diff(parts[places], prepend=-1) > 0]

    def _value(self, chosen: Indices, costs: Vector, first_cost: float) -> float:
        """Under the objective with these patterns; infinite unless every part has one."""
        table, chosen = self._table, chosen[costs < math.inf]
        if len(chosen) < len(table.parts):
            served = np.isin(np.arange(len(table.parts)), table.part_of[chosen])
            name = self._problem.scenarios[table.scenario_of[served.argmin()]].name
            self._faults.blockers[name] = None
            partial = self._objective.partial(self._offsets)
            partial[0] = math.inf
            return float(self._objective.total(partial))
        costs = np.bincount(table.scenario_of, costs) + self._offsets
        return self._objective.bound(costs + first_cost)

    def _evaluate(self, point: Vector) -> None:
        problem, table = self._problem, self._table
        levels, patterns = table.tenders @ point, np.arange(len(table.costs))
        chosen = self._cheapest(patterns, costs := table.costs_at(patterns, levels))
        if problem.comm.any(bool((costs[chosen] == math.inf).any())):
            return
        solutions = [np.zeros(scenario.program.width) for scenario in problem.scenarios]
        for scenario, solution in zip(problem.scenarios, solutions, strict=True):
            solution[scenario.shared] = point
        for part, place in zip(table.parts, (chosen - table.starts).tolist(), strict=True):
            solutions[part.scenario][part.columns] = part.patterns[place]
        used = table.rates * np.clip(table.needs[chosen] - levels, 0.0, table.reaches)
        for place in zip(*np.nonzero(used), strict=True):
            solutions[table.scenario_of[place[0]]][table.slacks[place]] = used[place]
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
        self, box: Box, levels: Vector, tops: Vector, best: Indices, losses: Vector
    ) -> list[Box]:
        """On the tender whose shortfall at the LP's point costs the recourse most.

        `best` has each part's pattern at the highest tenders, and `losses` what it saves.
        """
        table, comm = self._table, self._problem.comm
        wanted = np.minimum(table.needs[best], np.where(self._is_smooth, tops, math.inf))
        lacking = wanted > levels + SERVED
        wanted, short = np.where(lacking, wanted, 0.0), np.where(lacking, wanted - levels, 0.0)
        losses = losses @ (short / np.maximum(short.sum(axis=1, keepdims=True), 1e-300))
        loss, count, total = comm.sum([losses, lacking.sum(axis=0), wanted.sum(axis=0)])
        if not count.any():
            return []
        tender = int(np.where(count > 0, loss, -1.0).argmax())
        steps = self._steps[tender]
        lowest = np.searchsorted(steps, levels[tender] + SERVED, "right")
        if self._is_smooth[tender]:
            middle = (levels[tender] + total[tender] / count[tender]) / 2
            # Halving never reaches a need, and a threshold may be met only there.
            if steps[lowest] < min(levels[tender] + 100 * SERVED, tops[tender]):
                middle = steps[lowest]
            return list(box.split(self._size + tender, middle, middle))
        step = max(np.searchsorted(steps, total[tender] / count[tender], "right") - 1, lowest)
        return list(box.split(self._size + tender, steps[step - 1], steps[step]))
