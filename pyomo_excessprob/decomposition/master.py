"""A node's cheap bound: the lowest point of its box under the cuts of all scenarios."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..problem import Box, Indices, Program, Vector
from ..solvers import Highs, Outcome, Solution
from .evaluation import Evaluator
from .node import Node
from .progress import Progress, is_known

_GROUPS = 24  # of scenarios; each has a column in the LP, whose size is then the same for any count


@dataclass(frozen=True)
class MasterRows:
    """``value[group] >= constant + slope @ x``, valid in a node's box and so in its children."""

    groups: Indices
    slopes: Vector
    constants: Vector

    def __add__(self, other: "MasterRows") -> "MasterRows":
        return MasterRows(
            np.append(self.groups, other.groups),
            np.vstack([self.slopes, other.slopes]),
            np.append(self.constants, other.constants),
        )

    def only(self, chosen: np.ndarray) -> "MasterRows":
        return MasterRows(self.groups[chosen], self.slopes[chosen], self.constants[chosen])


class Master:
    def __init__(self, progress: Progress, evaluator: Evaluator):
        problem = progress.problem
        self._progress, self._problem, self._evaluator = progress, problem, evaluator
        self._relaxations = evaluator.relaxations
        self._size = problem.first_stage.size
        self._groups = min(problem.count, _GROUPS)
        local = np.arange(len(problem.scenarios))
        self._weights = np.zeros((self._groups, len(local)))
        self._weights[(problem.start + local) % self._groups, local] = problem.probabilities
        self._solver = Highs()
        self._last: _MasterLP | None = None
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
        least = self._problem.comm.sum(self._weights @ relaxations.objective(node.floors))
        node.bound = max(node.bound, float(least.sum()))
        point = node.box.clip(np.zeros(self._size))
        rows = node.rows or self._support(node, point)
        lp = _MasterLP(self, node.box, least, rows)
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
            if node.depth == 0:
                progress.raise_bound(node.bound)
            point, values = node.box.clip(found.values[: self._size]), found.values[self._size :]
            if node.bound >= progress.cutoff or lp.add(self._violated(node, point, values)):
                continue
            if point.tobytes() in refined or not self._wants_cuts(node, point, len(refined)):
                break
            refined.add(point.tobytes())
            known_rows = len(self._problem.first_stage.rows)
            self._refine(node, point)
            if len(self._problem.first_stage.rows) > known_rows:
                lp = _MasterLP(self, node.box, least, lp.rows)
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
        apart = abs(self.slopes - self._problem.average(self.slopes))
        return self._problem.average(apart) * np.minimum(node.box.width, 1e9)

    def _wants_cuts(self, node: Node, point: Vector, rounds: int) -> bool:
        return node.depth == 0 or self.is_integral(point)

    def _refine(self, node: Node, point: Vector) -> None:
        if self.is_integral(point):
            point = self._evaluator.snap(point, node.box)
            if self._relaxations.is_exact and not self._evaluator.knows(point):
                self._evaluator.evaluate(point, "cuts")
        floors = self._relaxations.pool.floors_at(point)
        if not self._evaluator.knows(point) or self._is_below_cutoff(floors):
            self._relaxations.refine(point, node.box, floors)

    def _is_below_cutoff(self, floors: Vector) -> bool:
        return self._problem.expected(self._relaxations.objective(floors)) < self._progress.cutoff

    def _violated(self, node: Node, point: Vector, values: Vector) -> MasterRows:
        """The rows that cut the LP's solution off; none if they would barely move it."""
        self._progress.check()
        rows = self._support(node, point)
        excess = rows.constants + rows.slopes @ point - values[rows.groups]
        best = self._progress.best
        gap = best - node.bound if best < math.inf else 1e-2 * abs(node.bound)
        enough = max(0.1 * self._progress.tolerance_at(node.bound), 0.03 * gap, 2e-7 * self._groups)
        return rows.only((excess > 0.01 * enough / self._groups) & (excess.sum() > enough))

    def _support(self, node: Node, point: Vector) -> MasterRows:
        """For each group, the sum of its scenarios' best linear bounds at the point."""
        objective = self._relaxations.objective
        cuts = self._relaxations.pool.best_at(point)
        costs = cuts.constants + cuts.slopes @ point
        flat = costs < node.floors
        cost_slopes = np.where(flat[:, None], 0.0, cuts.slopes)
        cost_constants = np.where(flat, node.floors, cuts.constants)
        highest = cost_constants + node.box.highest(cost_slopes)
        factors, added = np.full(len(costs), objective.mean_weight), np.zeros(len(costs))
        for weights, ceilings in zip(objective.weights, objective.ceilings, strict=True):
            # The step at the ceiling lies above the line from there to the cut's highest value.
            certain = node.floors > ceilings
            run = np.maximum(highest - ceilings, 1e-6 * (1 + abs(ceilings)))
            rise = np.where((costs > ceilings) & ~certain & (run < 1e50), weights / run, 0.0)
            factors += rise
            added += weights * certain - rise * ceilings
        slopes, constants = factors[:, None] * cost_slopes, factors * cost_constants + added
        self.slopes = slopes
        if (dual := node.dual) is not None:
            better = dual.bounds - dual.multipliers @ point > constants + slopes @ point
            slopes = np.where(better[:, None], -dual.multipliers, slopes)
            constants = np.where(better, dual.bounds, constants)
        sums = self._problem.comm.sum(self._weights @ np.column_stack([slopes, constants]))
        rows = MasterRows(np.arange(self._groups), sums[:, :-1], sums[:, -1])
        return rows.only((abs(sums) < 1e14).all(axis=1))


class _MasterLP:
    """Lives on the first rank, which tells the others its solutions."""

    def __init__(self, master: Master, box: Box, least: Vector, rows: MasterRows):
        self.rows = rows
        self._comm, self._groups = master._problem.comm, len(least)
        self._values: Vector | None = None
        self._variables = np.arange(len(box.lower))
        self.optimum: tuple[float, Vector, Vector] | None = None  # value, point, reduced costs
        if self._comm.rank == 0:
            first_stage = master._problem.first_stage.program
            self._model = master._solver.load(self._program(first_stage, box, least, master.least))

    def _program(self, first_stage: Program, box: Box, least: Vector, total: float) -> Program:
        program = first_stage.relaxed().with_columns(np.ones(self._groups), 0.0, math.inf, False)
        lower = np.maximum(box.lower, first_stage.lower)
        upper = np.minimum(box.upper, first_stage.upper)
        program = replace(
            program,
            lower=np.append(lower, [value if is_known(value) else -math.inf for value in least]),
            upper=np.append(upper, np.full(self._groups, math.inf)),
        )
        matrix = sparse.csr_array(np.vstack([self._dense(self.rows), program.cost]))
        return program.with_rows(matrix, np.append(self.rows.constants, total), math.inf)

    def _dense(self, rows: MasterRows) -> Vector:
        return np.hstack([-rows.slopes, np.eye(self._groups)[rows.groups]])

    def add(self, rows: MasterRows) -> bool:
        if count := len(rows.groups):
            self.rows += rows
            if self._comm.rank == 0:
                self._model.add_rows(self._dense(rows), rows.constants, np.full(count, math.inf))
        return count > 0

    def solve(self) -> Solution:
        found, prices = self._comm.from_root(self._solve_here)
        if found.outcome is Outcome.OPTIMAL and found.values is not None:
            self._values = found.values
            self.optimum = found.bound, found.values[self._variables], prices
        return found

    def _solve_here(self) -> tuple[Solution, Vector]:
        found = self._model.solve()
        solved = found.outcome is Outcome.OPTIMAL
        return found, self._model.reduced_costs(self._variables) if solved else np.zeros(0)

    def binding_rows(self) -> MasterRows:
        if self._values is None:
            return self.rows
        slack = self._dense(self.rows) @ self._values - self.rows.constants
        return self.rows.only(slack <= 1e-6 * (1 + abs(self.rows.constants)))
