"""A node's cheap bound: the lowest point of its box under the cuts of all scenarios."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..problem import Box, Program, Vector
from ..risk import CostObjective
from ..solvers import Outcome
from .evaluation import Evaluator
from .master_lp import MasterLP, MasterRows
from .node import Node
from .progress import CAP_SLACK, Progress, is_known

_GROUPS = 24  # of scenarios; each has a column in the LP, whose size is then the same for any count


class Master:
    def __init__(self, progress: Progress, evaluator: Evaluator, report: Callable[[], None]):
        self._report = report
        problem = progress.problem
        self._progress, self._problem, self._evaluator = progress, problem, evaluator
        self._relaxations = evaluator.relaxations
        self._size = problem.first_stage.size
        self._groups = min(problem.count, _GROUPS)
        local = np.arange(len(problem.scenarios))
        self._weights = np.zeros((self._groups, len(local)))
        self._weights[(problem.start + local) % self._groups, local] = problem.probabilities
        objective = self._relaxations.objective
        # A cap adds a second set of columns, for the groups' probabilities of excess.
        self._parts = [objective] if objective.chance is None else [objective, objective.chance]
        self._frame: tuple[Program, Program] | None = None  # the first stage, and its LP
        self._chance_slopes: Vector | None = None
        self._last: MasterLP | None = None
        self.least = -math.inf  # a bound that holds for the groups' sum only
        self.slopes = np.zeros((len(local), self._size))  # of each scenario, at the last point

    def seed(self, node: Node, point: Vector) -> None:
        """Start a node without rows off with cuts at a sensible point."""
        self._relaxations.refine(point, node.box, self._relaxations.pool.floors_at(point), math.inf)
        node.rows = self._support(node, point)

    def tighten(self, node: Node) -> Vector:
        """Raise the node's bound until more cuts stop paying. Returns the lowest point."""
        progress, relaxations = self._progress, self._relaxations
        node.floors = np.maximum(node.floors, relaxations.pool.floors_in(node.box))
        least = self._problem.comm.sum(
            np.concatenate([self._weights @ part(node.floors) for part in self._parts])
        )
        by_floors = progress.judge(progress.standing(relaxations.objective, node.floors))
        node.bound = max(node.bound, by_floors)
        point = node.box.clip(np.zeros(self._size))
        rows = node.rows or self._support(node, point)
        lp = self._load(node.box, least, rows)
        refined: set[bytes] = set()
        for _ in range(1000 if node.depth == 0 else 50):
            if node.bound >= progress.cutoff:
                break
            found = lp.solve()
            if found.outcome is Outcome.INFEASIBLE:
                node.bound = math.inf
            if found.outcome is not Outcome.OPTIMAL or found.values is None:
                break
            node.bound = max(node.bound, found.bound)
            self._report()
            point, values = node.box.clip(found.values[: self._size]), found.values[self._size :]
            if node.bound >= progress.cutoff or lp.add(self._violated(node, point, values)):
                continue
            if point.tobytes() in refined or (node.depth and not self.is_integral(point)):
                break
            refined.add(point.tobytes())
            known_rows = len(self._problem.first_stage.rows)
            self._refine(node, point)
            if len(self._problem.first_stage.rows) > known_rows:
                lp = self._load(node.box, least, lp.rows)
            elif not lp.add(self._violated(node, point, values)):
                break
        node.rows, self._last = lp.binding_rows(), lp
        return point

    def fix_by_reduced_costs(self, node: Node) -> float:
        """After `tighten`: fix the integers that cannot leave their bound and still win.

        Returns a bound on all that this takes out of the box.
        """
        lp, box = self._last, node.box
        if lp is None or lp.optimum is None:
            return math.inf
        value, point, prices = lp.optimum
        fixed = self._problem.first_stage.integer & (box.width > 0)
        fixed &= value + abs(prices) >= self._progress.cutoff
        low, high = (
            fixed & (prices > 0) & (point == box.lower),
            fixed & (prices < 0) & (point == box.upper),
        )
        node.box = Box(np.where(high, box.upper, box.lower), np.where(low, box.lower, box.upper))
        return value + abs(prices)[low | high].min(initial=math.inf)

    def is_integral(self, point: Vector) -> bool:
        rounded = self._problem.first_stage.program.rounded(point)
        return bool((abs(rounded - point) <= 1e-6).all())

    def influence(self, node: Node) -> Vector:
        """How far each variable's range moves the scenarios' values against each other."""
        problem, width = self._problem, np.minimum(node.box.width, 1e9)
        influence = problem.average(abs(self.slopes - problem.average(self.slopes))) * width
        if self._chance_slopes is None:
            return influence
        # Under a cap, those scenarios come first that exceed at the point and not in all the box.
        doubt = problem.average(abs(self._chance_slopes)) * width
        return doubt / max(doubt.max(initial=0), 1e-300) + 0.1 * influence / max(
            influence.max(initial=0), 1e-300
        )

    def _load(self, box: Box, least: Vector, rows: MasterRows) -> MasterLP:
        """`least` holds the lower bounds of the groups' columns."""
        first_stage, cap = self._problem.first_stage.program, self._progress.cap
        if self._frame is None or self._frame[0] is not first_stage:
            is_cost = np.arange(len(least)) < self._groups
            wide = first_stage.relaxed().with_columns(1.0 * is_cost, 0.0, math.inf, False)
            totals = np.hstack([np.zeros((2, self._size)), [is_cost, ~is_cost]])
            self._frame = first_stage, wide.with_rows(totals, [self.least, -math.inf], math.inf)
        frame, floors = self._frame[1], [v if is_known(v) else -math.inf for v in least]
        program = replace(
            frame,
            lower=np.append(np.maximum(box.lower, first_stage.lower), floors),
            upper=np.append(np.minimum(box.upper, first_stage.upper), frame.upper[self._size :]),
            row_upper=np.append(frame.row_upper[:-1], math.inf if cap is None else cap + CAP_SLACK),
        )
        return MasterLP(self._problem.comm, program, self._size, rows)

    def _refine(self, node: Node, point: Vector) -> None:
        if self.is_integral(point):
            point = self._evaluator.snap(point, node.box)
            if self._relaxations.is_exact and not self._evaluator.knows(point):
                self._evaluator.evaluate(point, "cuts")
        floors = self._relaxations.pool.floors_at(point)
        if not self._evaluator.knows(point) or self._is_below_cutoff(floors):
            self._relaxations.refine(point, node.box, floors)

    def _is_below_cutoff(self, floors: Vector) -> bool:
        progress = self._progress
        return (
            progress.judge(progress.standing(self._relaxations.objective, floors)) < progress.cutoff
        )

    def _violated(self, node: Node, point: Vector, values: Vector) -> MasterRows:
        """The rows that cut the LP's solution off; none if they would barely move it."""
        self._progress.check()
        rows = self._support(node, point)
        excess = rows.constants + rows.slopes @ point - values[rows.groups]
        best = self._progress.best
        gap = best - node.bound if best < math.inf else 1e-2 * abs(node.bound)
        enough = max(0.1 * self._progress.tolerance_at(node.bound), 0.03 * gap, 2e-7 * self._groups)
        is_cost = rows.groups < self._groups
        costs = is_cost & (excess > 0.01 * enough / self._groups) & (excess[is_cost].sum() > enough)
        return rows.only(costs | (~is_cost & (excess > 1e-6)))

    def _support(self, node: Node, point: Vector) -> MasterRows:
        """For each group, the sum of its scenarios' best linear bounds at the point."""
        cuts = self._relaxations.pool.best_at(point)
        flat = cuts.constants + cuts.slopes @ point < node.floors
        slopes = np.where(flat[:, None], 0.0, cuts.slopes)
        constants = np.where(flat, node.floors, cuts.constants)
        lines = [_under(part, node, point, slopes, constants) for part in self._parts]
        self.slopes = lines[0][:, :-1]
        self._chance_slopes = lines[1][:, :-1] if len(lines) > 1 else None
        if (dual := node.dual) is not None:
            lagrangian, at = np.column_stack([-dual.multipliers, dual.bounds]), np.append(point, 1)
            lines[0] = np.where((lagrangian @ at > lines[0] @ at)[:, None], lagrangian, lines[0])
        sums = self._problem.comm.sum(np.vstack([self._weights @ each for each in lines]))
        # The LP would overlook a tiny slope, which a wide range makes count: take its worst.
        tiny = np.where(abs(sums[:, :-1]) < 1e-7, sums[:, :-1], 0.0)
        noise = (abs(tiny) < 1e-12) & np.isinf(node.box.width)
        sums[:, -1] += node.box.lowest(np.where(noise, 0.0, tiny))
        rows = MasterRows(np.arange(len(sums)), sums[:, :-1] - tiny, sums[:, -1])
        return rows.only(abs(sums).max(axis=1) < 1e14)


def _under(
    objective: CostObjective, node: Node, point: Vector, slopes: Vector, constants: Vector
) -> Vector:
    """From a line under each scenario's cost, one under its value: slopes, then the constant."""
    costs, highest = constants + slopes @ point, constants + node.box.highest(slopes)
    factors, added = np.full(len(costs), float(objective.mean_weight)), np.zeros(len(costs))
    for weights, ceilings in zip(objective.weights, objective.ceilings, strict=True):
        # The step at the ceiling lies above the line from there to the cut's highest value.
        certain = node.floors > ceilings
        run = np.maximum(highest - ceilings, 1e-6 * (1 + abs(ceilings)))
        rise = np.where((costs > ceilings) & ~certain & (run < 1e50), weights / run, 0.0)
        factors += rise
        added += weights * certain - rise * ceilings
    return np.column_stack([factors[:, None] * slopes, factors * constants + added])
