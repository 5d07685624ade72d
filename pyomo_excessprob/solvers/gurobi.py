"""Gurobi, through gurobipy."""

import math
import signal
from collections.abc import Mapping
from functools import cached_property
from typing import Any
from weakref import WeakSet

import gurobipy
import numpy as np
from gurobipy import GRB
from scipy import sparse

from ..errors import InputError
from ..problem import Indices, Program, Vector
from . import safe_options, work
from .governor import governor
from .highs import HighsModel
from .protocol import LicenceError, Model, Outcome, Request, Solution, Solver, Tally
from .scaled import ScaledModel

_LIMITS = (
    GRB.TIME_LIMIT,
    GRB.ITERATION_LIMIT,
    GRB.NODE_LIMIT,
    GRB.SOLUTION_LIMIT,
    GRB.WORK_LIMIT,
    GRB.USER_OBJ_LIMIT,
    GRB.INTERRUPTED,
)
_FREE_SIZE = 2000  # variables, and rows, under the licence in gurobipy's wheel


def _plain(parameter: str) -> str:
    return parameter.lower().replace("_", "")


class Gurobi(Solver):
    """Where a small licence covers the scenarios but not what we add to them, HiGHS steps in."""

    log_option = "logfile"

    def __init__(self, options: Mapping[str, Any] | None = None):
        super().__init__({_plain(key): value for key, value in (options or {}).items()})
        self._require_values()
        known = {_plain(name) for name in dir(GRB.Param)}
        if unknown := [key for key in self.options if key not in known]:
            raise self._refusal(unknown[0], "no such parameter")
        self._keep_safe_options(safe_options.GUROBI)
        self._environment = gurobipy.Env(empty=True)
        self._environment.setParam("OutputFlag", 0)
        self._models: WeakSet[GurobiModel] = WeakSet()
        for key, value in self.options.items():
            try:
                self._environment.setParam(key, value)
            except (gurobipy.GurobiError, TypeError, ValueError) as error:
                raise self._refusal(key, str(error)) from None
        try:
            self._environment.start()
        except gurobipy.GurobiError as error:
            self._environment.dispose()
            raise LicenceError(
                f"Gurobi cannot start ({error}). Install a licence, or use the solver highs."
            ) from None

    def _refusal(self, key: str, reason: str) -> InputError:
        return InputError(
            f"Gurobi does not accept the solver option {key}={self.options[key]} ({reason}). "
            "Check its name and value in the Gurobi documentation."
        )

    def __exit__(self, *_: object) -> None:
        for model in list(self._models):
            model.dispose()
        self._environment.dispose()

    @cached_property
    def _is_size_limited(self) -> bool:
        with gurobipy.Model(env=self._environment) as probe:
            probe.addVars(_FREE_SIZE + 1)
            try:
                probe.optimize()
            except gurobipy.GurobiError as error:
                return bool(error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED)
        return False

    def _covers(self, program: Program) -> bool:
        lower, upper = program.row_lower, program.row_upper
        ranges = np.isfinite(lower) & np.isfinite(upper) & (lower != upper)  # two rows each
        size = max(program.width, program.height + ranges.sum())
        return size <= _FREE_SIZE or not self._is_size_limited

    def require_capacity(self, programs: list[Program]) -> None:
        for program in programs:
            if not self._covers(program):
                raise _too_large(program.width, program.height)

    def load(self, program: Program, threads: int = 1) -> Model:
        if not self._covers(program):
            return HighsModel(program, self.counts, threads, {})
        model = gurobipy.Model(env=self._environment)
        loaded = GurobiModel(program, self.counts, model, {"threads": threads}, self.options)
        loaded.log_file = self.log_file
        self._models.add(loaded)
        return loaded


def _too_large(width: int, height: int) -> LicenceError:
    return LicenceError(
        f"A model of {width} variables and {height} rows is too large for this Gurobi licence. "
        "Install a full licence, or use the solver highs."
    )


class GurobiModel(ScaledModel):
    def __init__(
        self,
        program: Program,
        counts: Tally,
        model: Any,
        settings: dict[str, Any],
        options: dict[str, Any],
    ):
        super().__init__(program, counts)
        self._model, self.log_file, program = model, "", self._scaled(program)
        self._user_options = options
        self._settings: dict[str, Any] = {}
        self._apply(settings)
        kinds = np.where(program.integer, GRB.INTEGER, GRB.CONTINUOUS)
        columns = model.addMVar(program.width, program.lower, program.upper, program.cost, kinds)
        model.ObjCon = program.offset
        lower, upper = program.row_lower, program.row_upper
        equal = lower == upper
        below = np.flatnonzero(~equal & (np.isfinite(upper) | np.isinf(lower)))
        above = np.flatnonzero(np.isfinite(lower))
        senses = np.where(equal[above], "=", ">")
        matrix = sparse.csr_matrix(program.matrix)  # the type that every gurobipy takes
        rows = model.addMConstr(matrix[below], columns, "<", upper[below])
        others = model.addMConstr(matrix[above], columns, senses, lower[above])
        model.update()
        self._columns = columns.tolist()
        self._upper_rows = dict(zip(below.tolist(), rows.tolist(), strict=True))
        self._lower_rows = dict(zip(above.tolist(), others.tolist(), strict=True))
        self._constraints = rows.tolist() + others.tolist()
        self._row_of, self._height = np.append(below, above), program.height

    def dispose(self) -> None:
        self._model.dispose()

    def _log(self, is_on: bool) -> None:
        """Only during a solve: thousands of models cannot each keep the file open."""
        if self.log_file:
            self._apply({"logtoconsole": 0, "outputflag": 0})
            self._model.setParam("LogFile", self.log_file if is_on else "")
            self._apply({"outputflag": int(is_on)})

    def _apply(self, settings: dict[str, Any]) -> None:
        for key, value in settings.items():
            if self._settings.get(key) != value and key not in self._user_options:
                self._settings[key] = value
                self._model.setParam(key, value)

    def _run_scaled(self, request: Request) -> Solution:
        model, watch, fetch = self._model, request.watch, request.fetch_solution
        limits, bill = governor(), work.MILPBill(self._rates, False) if self.is_mip else None
        seconds = min(
            max(limits.seconds_left(), 0.0), float(self._user_options.get("timelimit", "inf"))
        )
        model.setParam("TimeLimit", seconds)
        self._apply(
            {
                "mipgapabs": request.abs_gap,
                "mipgap": request.rel_gap,
                "nodelimit": request.nodes or math.inf,
                "seed": request.seed,
                "worklimit": max(limits.work_left(), 0.0),
                "intfeastol": 1e-6,
                "presolve": 0 if request.careful else -1,
            }
        )
        if request.careful:
            model.reset()
        if request.start is not None and self.is_mip:
            model.setAttr("Start", self._columns[: len(request.start)], request.start.tolist())

        is_stopped = False

        def look(bound: float, best: float) -> None:
            if watch and watch(_finite_or(bound, -math.inf), _finite_or(best, math.inf)):
                stop()

        def stop() -> None:
            nonlocal is_stopped
            is_stopped = True
            model.terminate()

        def callback(_: Any, where: int) -> None:
            # Gurobi makes its other calls by the clock, so the work is counted at its nodes.
            if bill and where == GRB.Callback.MIPNODE:
                bill.step(int(model.cbGet(GRB.Callback.MIPNODE_NODCNT)))
                ends = (GRB.Callback.MIPNODE_OBJBND, GRB.Callback.MIPNODE_OBJBST)
                look(*map(model.cbGet, ends))
                if fetch and (values := fetch()) is not None:
                    model.cbSetSolution(self._columns, values.tolist())
            elif request.on_solution and where == GRB.Callback.MIPSOL:
                request.on_solution(np.array(model.cbGetSolution(self._columns)))
            elif limits.stops_the_solve():
                stop()

        self._log(True)
        try:
            model.optimize(callback)
        except gurobipy.GurobiError as error:
            if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
                return Solution(Outcome.FAILED)
            raise _too_large(model.NumVars, model.NumConstrs) from None
        finally:
            self._log(False)
        (bill or work.LPBill(self._rates)).settle(int(model.IterCount))
        if model.Status == GRB.INTERRUPTED and not is_stopped:
            signal.raise_signal(signal.SIGINT)  # Gurobi keeps a Ctrl-C to itself
        return self._solution()

    def _solution(self) -> Solution:
        model = self._model
        status = model.Status
        if status == GRB.INFEASIBLE:
            return Solution(Outcome.INFEASIBLE, math.inf)
        if status in (GRB.UNBOUNDED, GRB.INF_OR_UNBD):
            return Solution(Outcome.INFEASIBLE_OR_UNBOUNDED)
        if status != GRB.OPTIMAL and status not in _LIMITS:
            return Solution(Outcome.FAILED)
        if status != GRB.OPTIMAL and not self.is_mip:
            return Solution(Outcome.STOPPED)
        return Solution(
            Outcome.OPTIMAL if status == GRB.OPTIMAL else Outcome.STOPPED,
            _finite_or(model.ObjBound if self.is_mip else model.ObjVal, -math.inf),
            np.array(model.getAttr("X", self._columns)) if model.SolCount else None,
        )

    def _pick(self, columns: Indices) -> list[Any]:
        return [self._columns[column] for column in columns.tolist()]

    def _load_objective(self, columns: Indices, costs: Vector, offset: float) -> None:
        self._model.setAttr("Obj", self._pick(columns), costs.tolist())
        self._model.ObjCon = offset

    def _load_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        variables = self._pick(columns)
        self._model.setAttr("LB", variables, lower.tolist())
        self._model.setAttr("UB", variables, upper.tolist())

    def set_row_bounds(self, rows: Indices, lower: Vector, upper: Vector) -> None:
        for constraints, ends in ((self._lower_rows, lower), (self._upper_rows, upper)):
            for row, end in zip(rows.tolist(), ends.tolist(), strict=True):
                if row in constraints:
                    constraints[row].RHS = end

    def _scaled_reduced_costs(self, columns: Indices) -> Vector:
        return np.array(self._model.getAttr("RC", self._pick(columns)), dtype=float)

    def _scaled_duals(self) -> Vector:
        prices = self._model.getAttr("Pi", self._constraints)
        return np.bincount(self._row_of, prices, self._height).astype(float)


def _finite_or(value: float, otherwise: float) -> float:
    return value if abs(value) < GRB.INFINITY else otherwise
