"""Any MILP solver that Pyomo can call. LPs stay with HiGHS, which keeps their bases."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import SolverStatus
from pyomo.opt import TerminationCondition as Ended
from scipy import sparse

from ..errors import InputError
from ..problem import Indices, Program, Vector
from ..silence import no_log_of
from . import safe_options, work
from .alarm import Abandoned, abandoning_when
from .governor import Governor, governed_by, governor
from .highs import Highs, HighsModel
from .protocol import Model, Outcome, Request, Solution, Solver
from .scaled import ScaledModel

_LIMITS = (Ended.maxTimeLimit, Ended.maxIterations, Ended.maxEvaluations, Ended.feasible)
_GAPLESS = ("cbc", "appsi_cbc", "glpk", "scip")  # by default, their optimum is a true one
_GAP_WORDS = ("gap", "ratio", "allow")
# Pyomo passes these solvers no limit. Their own names for seconds, relative gap and absolute gap:
_OWN_NAMES = {
    "cplex": ("timelimit", "mip_tolerances_mipgap", "mip_tolerances_absmipgap"),
    "xpress": ("timelimit", "miprelstop", "mipabsstop"),
}
_NODE_LIMITS = {"cbc": "maxNodes", "cplex": "mip_limits_nodes", "xpress": "maxnode"}
_WITHOUT_PRESOLVE: dict[str, dict[str, Any]] = {
    "cbc": {"presolve": "off", "preprocess": "off"},
    "glpk": {"nopresol": "", "nointopt": ""},
    "scip": {"presolving/maxrounds": 0},
    "cplex": {"preprocessing_presolve": 0},
    "xpress": {"presolve": 0},
}
# These drop a node whose nearly whole solution fails once rounded, and with it perhaps the optimum.
_ROUNDERS, _STEEPEST = ("cbc", "glpk", "appsi_cbc"), 1e5
_WORK_A_CALL = 0.02
_LATE = 1.3  # seconds past its limit, after which a solver is not waited for
_MOST_DIGITS = 1e7  # a solution file may round an integer beyond this


class ThroughPyomo(Solver):
    log_option = "logfile"

    def __init__(self, name: str, options: Mapping[str, Any]):
        super().__init__(options)
        self.name = name
        with no_log_of("pyomo"):
            solver = pyo.SolverFactory(name) if name in pyo.SolverFactory else None
            if solver is None or not solver.available(exception_flag=False):
                cause = "is unknown" if solver is None else "is not installed"
                raise InputError(
                    f"The solver {name!r} {cause}. Use highs, gurobi, or an installed MILP "
                    "solver by the name that Pyomo's SolverFactory has for it."
                )
        self._keep_safe_options(safe_options.through_pyomo(name))
        # A knapsack whose relaxation is fractional, and whose optimum is -1.
        one = np.ones(1)
        test = Program(-one, sparse.csr_array([[2.0]]), 0 * one, 3 * one, 0 * one, 5 * one, one > 0)
        with governed_by(Governor()):
            found = self.load(test).solve()
        if found.values is None or found.bound > -1 + 1e-6:
            said = f" ({self.last_error})" if self.last_error else ""
            raise InputError(
                f"The solver {name!r} does not solve a MILP of one variable{said}. "
                "Check that it is a MILP solver, its licence, and the solver options."
            )
        self.counts.clear()

    def load(self, program: Program, threads: int = 1) -> Model:
        switches = abs(program.matrix.data[program.integer[program.matrix.indices]])
        is_too_steep = self.name.startswith(_ROUNDERS) and switches.max(initial=0) >= _STEEPEST
        if is_too_steep or not program.integer.any():
            return HighsModel(program, self.counts, threads, {})
        return PyomoModel(program, self)


class PyomoModel(ScaledModel):
    """Most of these solvers are programs that read a file, so each solve starts afresh."""

    def __init__(self, program: Program, solver: ThroughPyomo):
        super().__init__(program, solver.counts)
        program, arrays = self._scaled(program), ("lower", "upper", "row_lower", "row_upper")
        self._program = replace(program, **{key: getattr(program, key).copy() for key in arrays})
        self._solver, self._name = solver, solver.name
        self._has_failed = False  # in its last solve
        self._own_names = self._of_this_solver(_OWN_NAMES)

    def _of_this_solver(self, table: Mapping[str, Any]) -> Any:
        return next((entry for name, entry in table.items() if name in self._name.lower()), None)

    def _load_objective(self, columns: Indices, costs: Vector, offset: float) -> None:
        self._program.cost[columns] = costs
        self._program = replace(self._program, offset=offset)

    def _load_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        self._program.lower[columns], self._program.upper[columns] = lower, upper

    def set_row_bounds(self, rows: Indices, lower: Vector, upper: Vector) -> None:
        self._program.row_lower[rows], self._program.row_upper[rows] = lower, upper

    def _run_scaled(self, request: Request) -> Solution:
        """HiGHS checks a claim of infeasibility that the solver itself cannot without presolve.

        We may not know its option for that, and CBC may crash under it.
        """
        deadline, found = time.monotonic() + governor().seconds_left(), Solution(Outcome.FAILED)
        if not request.careful or self._of_this_solver(_WITHOUT_PRESOLVE):
            found = self._attempt(request, deadline)
        if request.careful and found.outcome is Outcome.FAILED and not self._has_failed:
            found, self._solver.last_error = Highs().load(self._program).solve(request), ""
        self._has_failed = found.outcome is Outcome.FAILED
        return found

    def _attempt(self, request: Request, deadline: float) -> Solution:
        program = self._program
        # The interfaces differ most in how they report these cases, so the LP settles them.
        relaxed = Highs().load(program.relaxed()).solve()
        if relaxed.outcome is Outcome.UNBOUNDED:
            return Solution(Outcome.INFEASIBLE_OR_UNBOUNDED)
        if relaxed.outcome in (Outcome.INFEASIBLE, Outcome.STOPPED):
            return relaxed
        centre, found = np.zeros(program.width), Solution(Outcome.FAILED)
        for _ in range(3):
            found = self._call(_around(program, centre), request, deadline)
            if found.values is None:
                return replace(found, bound=max(found.bound, relaxed.bound))
            large = program.integer & (abs(found.values) >= _MOST_DIGITS)
            values = found.values + centre
            found = replace(found, values=values)
            if not large.any():
                return replace(found, bound=max(found.bound, relaxed.bound))
            # Counted from here, the same solution has few digits.
            centre = np.where(large, values, centre).round()
        return replace(found, bound=relaxed.bound)

    def _call(self, program: Program, request: Request, deadline: float) -> Solution:
        def is_over() -> bool:
            """At its own limit the solver returns what it has, which is worth a short wait."""
            left = deadline - time.monotonic()
            is_stopped = request.watch is not None and request.watch(-math.inf, math.inf)
            return left < -_LATE or (is_stopped and left > 0.5)

        model = as_pyomo(program)
        work.spend(_WORK_A_CALL + 10 * self._rates.milp)  # such a solver counts nothing for us
        try:
            with no_log_of("pyomo"), abandoning_when(is_over):
                solver = pyo.SolverFactory(self._name)
                if hasattr(solver, "set_instance") and self._name.endswith("_persistent"):
                    solver.set_instance(model)
                settings = self._settings(request, deadline - time.monotonic())
                report = solver.solve(model, load_solutions=False, **settings)
                ended = report.solver.termination_condition
                self._keep_log(getattr(solver, "_log", None))
                if ended == Ended.error and request.nodes and len(report.solution):
                    # CPLEX's interface has no other word for a limit on nodes.
                    ended, report.solver.status = Ended.maxEvaluations, SolverStatus.aborted
                if ended == Ended.other and len(report.solution):  # Xpress's word for any limit
                    ended, report.solver.status = Ended.feasible, SolverStatus.aborted
                if ended in (Ended.infeasible, Ended.infeasibleOrUnbounded):
                    return Solution(Outcome.INFEASIBLE, math.inf)
                if has_values := ended in (Ended.optimal, *_LIMITS) and len(report.solution) > 0:
                    model.solutions.load_from(report)
        except Abandoned:
            return Solution(Outcome.STOPPED)
        except Exception as error:  # each interface has errors of its own
            return self._failure(f"{type(error).__name__}: {error}", deadline)
        if not has_values:
            said = f"{ended}: {report.solver.termination_message or report.solver.message}"
            return Solution(Outcome.STOPPED) if ended in _LIMITS else self._failure(said, deadline)
        read = np.array([variable.value or 0.0 for variable in model.x.values()], dtype=float)
        values, objective = _refitted(program, read)
        bound = self._bound(report, objective, ended == Ended.optimal)
        return Solution(
            Outcome.OPTIMAL if ended == Ended.optimal else Outcome.STOPPED, bound, values
        )

    def _keep_log(self, text: str | None) -> None:
        if self._solver.log_file and text:
            with open(self._solver.log_file, "a", encoding="utf-8") as file:
                file.write(text)

    def _failure(self, text: str, deadline: float) -> Solution:
        """Some interfaces report an error where the time ran out before the first solution."""
        if time.monotonic() > deadline:
            return Solution(Outcome.STOPPED)
        self._solver.last_error = " ".join(text.split())[:300]
        return Solution(Outcome.FAILED)

    def _settings(self, request: Request, seconds: float) -> dict[str, Any]:
        options = {k: "" if v is None else v for k, v in self._solver.options.items()}
        if request.nodes is not None and (option := self._of_this_solver(_NODE_LIMITS)):
            options = {option: request.nodes} | options
        if request.careful:
            options |= self._of_this_solver(_WITHOUT_PRESOLVE)
        if not self._own_names:
            limit = {"timelimit": max(math.ceil(seconds), 1)} if seconds < 1e6 else {}
            return {"options": options, **limit}
        clock, relative, absolute = self._own_names
        given = {key.lower().replace(" ", "_"): value for key, value in options.items()}
        seconds = min(max(seconds, 0.01), float(given.get(clock, 1e9)))
        gaps = {relative: request.rel_gap, absolute: request.abs_gap}
        return {"options": gaps | given | {clock: seconds}}

    def _bound(self, report: Any, objective: float, is_optimal: bool) -> float:
        """Some interfaces report the incumbent as the bound, so a gap that was allowed counts."""
        reported = report.problem.lower_bound
        reported = reported if isinstance(reported, int | float) else -math.inf
        if not is_optimal:
            return reported if self._own_names and reported < objective else -math.inf
        options = self._solver.options
        words = (v for k, v in options.items() if any(w in k.lower() for w in _GAP_WORDS))
        try:
            allowed = max((abs(float(value)) for value in words), default=0.0)
        except (TypeError, ValueError):
            return -math.inf
        if allowed >= 1:
            return -math.inf
        bound = objective - allowed / (1 - allowed) * max(abs(objective), 1.0)
        return bound if self._name.startswith(_GAPLESS) else min(bound, reported)


def _around(program: Program, centre: Vector) -> Program:
    """The same program, with its columns counted from the centre."""
    levels = program.matrix @ centre
    return replace(
        program,
        row_lower=program.row_lower - levels,
        row_upper=program.row_upper - levels,
        lower=program.lower - centre,
        upper=program.upper - centre,
        offset=program.offset + float(program.cost @ centre),
    )


def _refitted(program: Program, read: Vector) -> tuple[Vector, float]:
    """Solution files round to a few digits, so the continuous part is solved for again.

    Also returns a figure that is no higher than the solver's own objective.
    """
    whole = np.clip(program.rounded(read), program.lower, program.upper)
    claimed = float(program.cost @ read) + program.offset
    error = 1e-7 * float(abs(program.cost) @ abs(read)) + 1e-7
    if program.integer.all():
        return read, min(claimed, float(program.cost @ whole) + program.offset)
    found = Highs().load(program.with_fixed(program.integer, whole)).solve()
    if found.values is None or found.bound > claimed + error:  # it leant on a fraction
        return read, claimed - error
    whole[~program.integer] = found.values
    return whole, found.bound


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
    model.constant = pyo.Var(bounds=(program.offset, program.offset))
    model.rows.add(model.constant >= program.offset)
    costs = (cost * x[j] for j, cost in enumerate(program.cost.tolist()) if cost)
    model.objective = pyo.Objective(expr=pyo.quicksum(costs) + model.constant)
    return model
