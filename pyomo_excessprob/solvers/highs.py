"""HiGHS, through highspy."""

import math
import threading
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus as Status

from ..errors import InputError
from ..problem import Indices, Mask, Program, Vector
from . import safe_options, work
from .governor import governor
from .protocol import Outcome, Request, Solution, Solver, Tally
from .scaled import ScaledModel

_EXTRAS = (
    "mip_heuristic_run_feasibility_jump",
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
    "mip_allow_restart",
    "mip_detect_symmetry",
    "mip_find_analytic_centre",
)
_LIMITS = (
    Status.kTimeLimit,
    Status.kIterationLimit,
    Status.kSolutionLimit,
    Status.kObjectiveTarget,
    Status.kInterrupt,
)
_ALIASES = {"mipgap": "mip_rel_gap"}  # mpi-sppy's spelling
_WATCHED = 20_000  # nonzeros of an LP; a callback at every pivot would slow a smaller one
# A MILP is presolved once more, to count its work, from so many rows and up to so many nonzeros.
_TALL, _MOST_MEASURED = 1000, 300_000
_DEVEX = 1  # steepest edge would compute its weights anew for each basis or row that it is given
_MOST_PIVOTS = 2**31 - 1


class _Running(threading.local):
    solves = 0  # a callback may start another


_running = _Running()


def release_threads() -> None:
    """HiGHS keeps the thread count of a caller's first solve, and refuses to run with another."""
    highspy.Highs.resetGlobalScheduler(True)


class Highs(Solver):
    log_option = "log_file"

    def __init__(self, options: Mapping[str, Any] | None = None):
        super().__init__({_ALIASES.get(key, key): value for key, value in (options or {}).items()})
        self._require_values()
        probe: Any = _quiet() if self.options else None
        for key, value in self.options.items():
            if probe.setOptionValue(key, str(value)) != highspy.HighsStatus.kOk:
                raise InputError(
                    f"HiGHS does not accept the solver option {key}={value}. "
                    "Check its name and value in the HiGHS documentation."
                )
        self._keep_safe_options(safe_options.HIGHS)

    def load(self, program: Program, threads: int = 1) -> "HighsModel":
        return HighsModel(program, self.counts, threads, self.options, self.log_file)


def _quiet() -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


class HighsModel(ScaledModel):
    def __init__(
        self,
        program: Program,
        counts: Tally,
        threads: int,
        options: dict[str, Any],
        log_file: str = "",
    ):
        super().__init__(program, counts)
        self._program = program = self._scaled(program)
        self._log_file = log_file
        self._is_unmeasured = program.height > _TALL and program.matrix.nnz <= _MOST_MEASURED
        self._user_options = options
        self._settings: dict[str, Any] = {}
        self._highs = _quiet()
        self._highs.setOptionValue("threads", threads)
        self._highs.setOptionValue("small_matrix_value", 1e-12)  # the least that it allows
        for key, value in options.items():
            self._highs.setOptionValue(key, str(value))
        matrix = program.matrix
        status = self._highs.passModel(
            *(program.width, program.height, matrix.nnz),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), program.offset),
            *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
            *(matrix.indptr, matrix.indices, matrix.data, program.integer.astype(np.int32)),
        )
        if status == highspy.HighsStatus.kError:
            raise InputError(
                "HiGHS refuses a model, most likely for a coefficient of 1e15 or more. "
                "Scale the model's units down."
            )

    def _set(self, key: str, value: Any) -> None:
        if self._settings.get(key) != value and key not in self._user_options:
            self._settings[key] = value
            self._highs.setOptionValue(key, value)

    def _configure(self, request: Request) -> None:
        limits = governor()
        seconds = min(
            max(limits.seconds_left(), 0.0), float(self._user_options.get("time_limit", "inf"))
        )
        # An LP's limit counts the time of all earlier solves; a MILP's does not.
        spent = 0.0 if self.is_mip else self._highs.getRunTime()
        self._highs.setOptionValue("time_limit", spent + seconds)
        self._set("presolve", "off" if request.careful else "choose")
        if request.careful:
            self._highs.clearSolver()
        self._set("objective_bound", request.cutoff)
        if not self.is_mip:
            pivots = min(max(limits.work_left(), 0.0) / self._rates.pivot, _MOST_PIVOTS)
            self._set("simplex_iteration_limit", math.ceil(pivots))
            return
        self._set("mip_abs_gap", request.abs_gap)
        self._set("mip_rel_gap", request.rel_gap)
        self._set("random_seed", request.seed)
        is_short = request.nodes == 1 or request.work < math.inf  # strong branching cannot stop
        self._set("mip_max_nodes", request.nodes or 2**31 - 1)
        self._set("mip_pscost_minreliable", 0 if is_short else 8)
        for extra in _EXTRAS:
            self._set(extra, not request.lean)
        if self._is_unmeasured:
            self._measure()
        # HiGHS would otherwise spend a sub-MIP on completing the previous solution.
        self._highs.clearSolver()
        if request.start is not None:
            columns = np.arange(len(request.start), dtype=np.int32)
            self._highs.setSolution(len(columns), columns, request.start)

    def _measure(self) -> None:
        """Presolve can take away nine rows in ten. The work of a step depends on those left."""
        self._is_unmeasured, program = False, self._program
        self._highs.presolve()
        if self._highs.getModelPresolveStatus() == highspy.HighsPresolveStatus.kReduced:
            left = self._highs.getPresolvedLp().num_row_
            self._rates = work.Rates(program.width, left, program.matrix.nnz)

    def _run_scaled(self, request: Request) -> Solution:
        self._configure(request)
        highs, failed = self._highs, highspy.HighsStatus.kError
        bill: work.MILPBill | work.LPBill
        if self.is_mip:
            bill = work.MILPBill(self._rates, not request.lean)
            callbacks = self._milp_callbacks(request, bill)
        else:
            bill = work.LPBill(self._rates)
            callbacks = self._lp_callbacks(request, bill)
        for hook, callback in callbacks:
            hook.subscribe(callback)
        _running.solves += 1
        self._log(True)
        try:
            if highs.run() == failed and highs.getModelStatus() == Status.kNotset:
                if _running.solves > 1:  # the outer solve is using its threads: make do with those
                    highs.setOptionValue("threads", 0)
                else:
                    release_threads()
                highs.run()
        finally:
            self._log(False)
            _running.solves -= 1
            for hook, _ in callbacks:
                hook.clear()
        status, pivots = highs.getInfoValue("simplex_iteration_count")
        bill.settle(pivots if status == highspy.HighsStatus.kOk else 0)  # else it is any number
        return self._solution()

    def _log(self, is_on: bool) -> None:
        """Only during a solve: thousands of models cannot each keep the file open."""
        if self._log_file:
            self._set("log_to_console", False)
            self._highs.setOptionValue("log_file", self._log_file if is_on else "")
            self._set("output_flag", is_on)

    def _lp_callbacks(self, request: Request, bill: work.LPBill) -> list[tuple[Any, Any]]:
        def interrupt(event: Any) -> None:
            bill.settle(event.data_out.simplex_iteration_count)
            event.interrupt(bool(request.watch and request.watch(-math.inf, math.inf)))

        is_large = self._program.matrix.nnz >= _WATCHED
        return [(self._highs.cbSimplexInterrupt, interrupt)] if is_large else []

    def _milp_callbacks(self, request: Request, bill: work.MILPBill) -> list[tuple[Any, Any]]:
        highs, watch = self._highs, request.watch
        tell, fetch = request.on_solution, request.fetch_solution

        def interrupt(event: Any) -> None:
            out = event.data_out
            bill.step(out.mip_node_count)
            event.interrupt(bool(watch and watch(out.mip_dual_bound, out.mip_primal_bound)))

        def improve(event: Any) -> None:
            if tell:
                tell(np.array(event.data_out.mip_solution))

        def suggest(event: Any) -> None:
            if fetch and (values := fetch()) is not None:
                event.data_in.setSolution(values)

        hooks = (highs.cbMipInterrupt, highs.cbMipImprovingSolution, highs.cbMipUserSolution)
        triples = zip(hooks, (interrupt, improve, suggest), (watch, tell, fetch), strict=True)
        return [(hook, callback) for hook, callback, wanted in triples if wanted]

    def _solution(self) -> Solution:
        status = self._highs.getModelStatus()
        if status == Status.kModelEmpty:
            return self._without_columns()
        if status == Status.kInfeasible:
            return Solution(Outcome.INFEASIBLE, math.inf)
        if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
            return Solution(Outcome.INFEASIBLE_OR_UNBOUNDED)
        if status == Status.kOptimal and not self.is_mip:
            return Solution(Outcome.OPTIMAL, self._highs.getObjectiveValue(), self._values())
        if status == Status.kObjectiveBound and not self.is_mip:
            return Solution(Outcome.STOPPED, self._settings.get("objective_bound", -math.inf))
        if status != Status.kOptimal and status not in _LIMITS:
            return Solution(Outcome.FAILED)
        if not self.is_mip:
            return Solution(Outcome.STOPPED)
        info = self._highs.getInfo()
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if status == Status.kOptimal and not found:
            return Solution(Outcome.FAILED)
        bound = min(info.mip_dual_bound, info.objective_function_value if found else math.inf)
        return Solution(
            Outcome.OPTIMAL if status == Status.kOptimal else Outcome.STOPPED,
            bound if math.isfinite(bound) else -math.inf,
            self._values() if found else None,
        )

    def _without_columns(self) -> Solution:
        program = self._program
        if (program.row_lower > 1e-7).any() or (program.row_upper < -1e-7).any():
            return Solution(Outcome.INFEASIBLE, math.inf)
        return Solution(Outcome.OPTIMAL, program.offset, np.zeros(0))

    def _values(self) -> Vector:
        return np.array(self._highs.getSolution().col_value)

    def _load_objective(self, columns: Indices, costs: Vector, offset: float) -> None:
        self._highs.changeColsCost(len(columns), columns, costs)
        self._highs.changeObjectiveOffset(offset)

    def _load_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def set_row_bounds(self, rows: Indices, lower: Vector, upper: Vector) -> None:
        self._highs.changeRowsBounds(len(rows), rows, lower, upper)

    def _scaled_reduced_costs(self, columns: Indices) -> Vector:
        return np.array(self._highs.getSolution().col_dual)[columns]

    def _scaled_duals(self) -> Vector:
        return np.array(self._highs.getSolution().row_dual)

    def basis(self) -> Any:
        return basis if (basis := self._highs.getBasis()).valid else None

    def start_from(self, basis: Any) -> None:
        self._set("simplex_dual_edge_weight_strategy", _DEVEX)
        self._highs.setBasis(basis)

    def activities(self) -> Vector:
        return np.array(self._highs.getSolution().row_value)

    def write(self, path: str) -> None:
        """With the costs as they were given. The model is of no further use."""
        self._load_objective(np.arange(len(self._cost), dtype=np.int32), self._cost, self._offset)
        self._highs.writeModel(path)

    def add_rows(
        self, entries: Vector, columns: Indices, starts: Indices, lower: Vector, upper: Vector
    ) -> None:
        """A CSR matrix's arrays: making one of them would take longer than this."""
        self._highs.addRows(len(lower), lower, upper, len(entries), starts, columns, entries)
        self._resized()

    def delete_rows(self, rows: Indices) -> None:
        self._highs.deleteRows(len(rows), rows)
        self._resized()

    def _resized(self) -> None:
        highs = self._highs
        self._rates = work.Rates(highs.getNumCol(), highs.getNumRow(), highs.getNumNz())
        work.spend(self._rates.lp)

    def tune_for_cuts(self) -> None:
        self._set("simplex_dual_edge_weight_strategy", _DEVEX)
        # A steep cut has a tiny dual, and with the wrong sign that makes a bound too high.
        self._highs.setOptionValue("dual_feasibility_tolerance", 1e-10)

    def basic_variables(self) -> Indices | None:
        """The rows are numbered after the columns."""
        if not self._highs.getNumNz():  # HiGHS would crash
            return None
        status, basic = self._highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk or not len(basic):
            return None
        return np.where(basic < 0, self._highs.getNumCol() - 1 - basic, basic)

    def dual_ray(self) -> Vector | None:
        """Of an infeasible LP: a weight for each row, which proves that."""
        _, has_one, ray = self._highs.getDualRay()
        return np.array(ray) if has_one else None

    def basic_rows(self) -> Mask:
        """All, if there is no basis."""
        width, basic = self._highs.getNumCol(), self.basic_variables()
        is_basic = np.full(self._highs.getNumRow(), basic is None)
        if basic is not None:
            is_basic[basic[basic >= width] - width] = True
        return is_basic
