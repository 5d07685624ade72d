"""Any MILP solver that Pyomo can call. LPs stay with HiGHS, which keeps their bases."""

import logging
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition as Ended
from scipy import sparse

from ..errors import InputError
from ..problem import Indices, Program, Vector
from .highs import Highs, HighsModel
from .protocol import Model, Outcome, Request, Solution, Solver

_LIMITS = (Ended.maxTimeLimit, Ended.maxIterations, Ended.maxEvaluations, Ended.feasible)
_GAPLESS = ("cbc", "glpk", "scip")  # by default, these call nothing optimal that is not
_GAP_WORDS = ("gap", "ratio", "allow", "increment")


@contextmanager
def _no_pyomo_log() -> Iterator[None]:
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


class ThroughPyomo(Solver):
    def __init__(self, name: str, options: Mapping[str, Any]):
        super().__init__(options)
        self.name = name
        with _no_pyomo_log():
            solver = pyo.SolverFactory(name) if name in pyo.SolverFactory else None
            if solver is None or not solver.available(exception_flag=False):
                cause = "is unknown" if solver is None else "is not installed"
                raise InputError(
                    f"The solver {name!r} {cause}. Use highs, gurobi, or an installed MILP "
                    "solver by the name that Pyomo's SolverFactory has for it."
                )
        # A knapsack whose relaxation is fractional, and whose optimum is -1.
        one = np.ones(1)
        test = Program(-one, sparse.csr_array([[2.0]]), 0 * one, 3 * one, 0 * one, 5 * one, one > 0)
        found = self.load(test).solve()
        if found.values is None or found.bound > -1 + 1e-6:
            raise InputError(
                f"The solver {name!r} does not solve a MILP of one variable. "
                "Check that it is a MILP solver, its licence, and the solver options."
            )
        self.counts.clear()

    def load(self, program: Program, threads: int = 1) -> Model:
        if not program.integer.any():
            return HighsModel(program, self.counts, threads, {})
        return PyomoModel(program, self.counts, self.name, self.options)


class PyomoModel(Model):
    """Most of these solvers are programs that read a file, so each solve starts afresh."""

    def __init__(self, program: Program, counts: Counter[str], name: str, options: dict[str, Any]):
        super().__init__(program, counts)
        arrays = ("lower", "upper", "row_lower", "row_upper")
        self._program = replace(program, **{key: getattr(program, key).copy() for key in arrays})
        self._name, self._options = name, options

    def _set_costs(self, columns: Indices, costs: Vector) -> None:
        self._program = replace(self._program, cost=self._cost)

    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        self._program.lower[columns], self._program.upper[columns] = lower, upper

    def set_row_bounds(self, rows: Indices, lower: Vector, upper: Vector) -> None:
        self._program.row_lower[rows], self._program.row_upper[rows] = lower, upper

    def reduced_costs(self, columns: Indices) -> Vector:
        raise TypeError("A MILP has no reduced costs.")

    def duals(self) -> Vector:
        raise TypeError("A MILP has no duals.")

    def _run(self, request: Request) -> Solution:
        # The interfaces differ most in how they report these cases, so the LP settles them.
        relaxed = Highs().load(self._program.relaxed()).solve(Request(seconds=request.seconds))
        if relaxed.outcome is Outcome.UNBOUNDED:
            return Solution(Outcome.INFEASIBLE_OR_UNBOUNDED)
        if relaxed.outcome in (Outcome.INFEASIBLE, Outcome.STOPPED):
            return relaxed
        model = as_pyomo(self._program)
        limit = {"timelimit": math.ceil(request.seconds)} if request.seconds < 1e6 else {}
        try:
            with _no_pyomo_log():
                solver = pyo.SolverFactory(self._name)
                if hasattr(solver, "set_instance") and self._name.endswith("_persistent"):
                    solver.set_instance(model)
                report = solver.solve(model, load_solutions=False, options=self._options, **limit)
                ended = report.solver.termination_condition
                if ended in (Ended.infeasible, Ended.infeasibleOrUnbounded):
                    return Solution(Outcome.INFEASIBLE, math.inf)
                if ended != Ended.optimal and ended not in _LIMITS:
                    return Solution(Outcome.FAILED)
                values = self._values(model, report)
        except Exception:  # each interface has errors of its own
            return Solution(Outcome.FAILED)
        if values is None:
            return Solution(Outcome.FAILED if ended == Ended.optimal else Outcome.STOPPED)
        bound = self._bound(report, float(self._program.cost @ values), ended == Ended.optimal)
        outcome = Outcome.OPTIMAL if ended == Ended.optimal else Outcome.STOPPED
        return Solution(outcome, max(bound + self._program.offset, relaxed.bound), values)

    def _values(self, model: Any, report: Any) -> Vector | None:
        """Solution files round to a few digits, so the continuous part is solved for again."""
        if len(report.solution) == 0:
            return None
        model.solutions.load_from(report)
        program = self._program
        found = np.array([variable.value or 0.0 for variable in model.x.values()], dtype=float)
        whole = np.clip(np.round(found), program.lower, program.upper)
        lower, upper = (
            np.where(program.integer, whole, end) for end in (program.lower, program.upper)
        )
        return Highs().load(replace(program.relaxed(), lower=lower, upper=upper)).solve().values

    def _bound(self, report: Any, objective: float, is_optimal: bool) -> float:
        """Some interfaces report the incumbent as the bound, so a gap that was allowed counts."""
        if not is_optimal:
            return -math.inf
        words = (v for k, v in self._options.items() if any(w in k.lower() for w in _GAP_WORDS))
        try:
            allowed = max((abs(float(value)) for value in words), default=0.0)
        except (TypeError, ValueError):
            return -math.inf
        if allowed >= 1:
            return -math.inf
        bound = objective - allowed / (1 - allowed) * max(abs(objective), 1.0)
        if self._name.startswith(_GAPLESS):
            return bound
        reported = report.problem.lower_bound
        return min(bound, reported) if isinstance(reported, int | float) else -math.inf


def as_pyomo(program: Program) -> Any:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(program.width),
        domain=lambda _, j: pyo.Integers if program.integer[j] else pyo.Reals,
        bounds=lambda _, j: (float(program.lower[j]), float(program.upper[j])),
    )
    x, matrix = list(model.x.values()), program.matrix
    model.rows = pyo.ConstraintList()
    for row, (lower, upper) in enumerate(
        zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)
    ):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        terms = list(zip(matrix.data[span].tolist(), matrix.indices[span].tolist(), strict=True))
        if terms and (lower > -math.inf or upper < math.inf):
            model.rows.add((lower, pyo.quicksum(value * x[j] for value, j in terms), upper))
    # Some solvers refuse a model with no row, or with no variable in its objective.
    model.zero = pyo.Var(bounds=(0, 0))
    model.rows.add(model.zero >= 0)
    costs = (cost * x[j] for j, cost in enumerate(program.cost.tolist()) if cost)
    model.objective = pyo.Objective(expr=pyo.quicksum(costs) + model.zero)
    return model
