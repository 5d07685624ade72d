"""SCIP as a source of cutting planes: the rows of its LP at the end of a MILP's root node."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING, SCIP_RESULT
from pyscipopt.scip import Expr, ExprCons, Term
from scipy import sparse

from ..problem import Program, Vector
from ..tolerances import INFINITE
from . import work
from .governor import governor

# The rows must hold for every feasible solution, and not only for an optimal one. So nothing may
# be concluded from the objective: no dual reductions, no symmetry, and no incumbent.
_SETTINGS = {
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "misc/usesymmetry": 0,
    "misc/catchctrlc": False,
    "conflict/enable": False,
    "presolving/maxrestarts": 0,
    "presolving/implint/maxrounds": 0,
    "presolving/milp/maxrounds": 0,
    "constraints/components/maxprerounds": 0,
    "separating/rapidlearning/freq": -1,
    "separating/gomory/freq": -1,  # dense, and numerically the least safe
    "separating/maxroundsroot": 10,
    "limits/nodes": 1,
}
_WORK_AN_ENTRY = 2e-5  # for loading, presolve and separation
_WIDEST_RANGE = 1e6  # of a row's coefficients


@dataclass
class Planes:
    """Rows ``matrix @ x <= upper``, and the LP's minimum with them."""

    matrix: sparse.csr_array
    upper: Vector
    bound: float


@dataclass
class _Reader(pyscipopt.Eventhdlr):
    variables: list[Any] = field(default_factory=list)
    rows: list[tuple[list[int], list[float], float]] = field(default_factory=list)
    bound: float = -math.inf

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.LPSOLVED, self)

    def eventexec(self, event: Any) -> None:
        scip = self.model
        if self.bound == -math.inf and scip.getLPSolstat() == pyscipopt.SCIP_LPSOLSTAT.OPTIMAL:
            self.bound = scip.getSolObjVal(None)
            self._read(scip)
        scip.interruptSolve()

    def _read(self, scip: Any) -> None:
        """Only the binding rows, and only those on variables that presolve has left as they are."""
        own = {scip.getTransformedVar(v).ptr(): place for place, v in enumerate(self.variables)}
        columns = [own.get(column.getVar().ptr(), -1) for column in scip.getLPColsData()]
        for row in scip.getLPRowsData():
            price = row.getDualsol()
            if row.isLocal() or abs(price) < 1e-9:
                continue
            positions = [column.getLPPos() for column in row.getCols()]
            places = [columns[position] if position >= 0 else -1 for position in positions]
            sign, end = (1.0, row.getRhs()) if price < 0 else (-1.0, row.getLhs())
            if places and min(places) >= 0 and abs(end) < 1e15:
                values = [sign * value for value in row.getVals()]
                self.rows.append((places, values, sign * (end - row.getConstant())))


class _Lookout(pyscipopt.Sepa):
    """It separates nothing. Between SCIP's rounds, it looks at the run's limits."""

    bill: work.MILPBill

    def sepaexeclp(self) -> dict[str, Any]:
        self.bill.step(nodes=0)
        if governor().stops_the_solve():
            self.model.interruptSolve()
        return {"result": SCIP_RESULT.DIDNOTRUN}


class CutGenerator:
    def __init__(self) -> None:
        self._scip = scip = pyscipopt.Model()
        scip.hideOutput()
        scip.setHeuristics(SCIP_PARAMSETTING.OFF)
        known = scip.getParams()
        scip.setParams({key: value for key, value in _SETTINGS.items() if key in known})
        self._reader = _Reader()
        scip.includeEventhdlr(self._reader, "reader", "reads the root's rows")
        self._lookout = _Lookout()
        scip.includeSepa(self._lookout, "lookout", "obeys the run's limits", freq=0)

    def planes(self, program: Program) -> Planes:
        """Rows that every integer solution of the program meets. Some may be its own."""
        scip, reader = self._scip, self._reader
        reader.variables, reader.rows, reader.bound = self._load(program), [], -math.inf
        scip.setParam("limits/time", min(max(governor().seconds_left(), 0.0), INFINITE))
        rates = work.Rates(program.width, program.height, program.matrix.nnz)
        self._lookout.bill = work.MILPBill(rates, has_heuristics=False)
        work.spend(_WORK_AN_ENTRY * program.matrix.nnz)
        try:
            scip.optimize()
        except Exception:  # PySCIPOpt raises nothing narrower when SCIP's LP solver gives up
            reader.rows, reader.bound = [], -math.inf
        self._lookout.bill.settle(scip.getNLPIterations() if reader.rows else 0)
        rows = [
            r for r in reader.rows if max(map(abs, r[1])) <= _WIDEST_RANGE * min(map(abs, r[1]))
        ]
        entries = (
            np.array([value for row in rows for value in row[1]], dtype=float),
            np.array([place for row in rows for place in row[0]], dtype=np.int32),
            np.cumsum([0, *(len(row[0]) for row in rows)]),
        )
        matrix = sparse.csr_array(entries, shape=(len(rows), program.width))
        return Planes(matrix, np.array([row[2] for row in rows]), reader.bound + program.offset)

    def _load(self, program: Program) -> list[Any]:
        scip, matrix = self._scip, program.matrix
        scip.freeProb()
        scip.createProbBasic()
        lower, upper = np.clip([program.lower, program.upper], -INFINITE, INFINITE).tolist()
        columns = zip(program.integer.tolist(), lower, upper, program.cost.tolist(), strict=True)
        variables = [
            scip.addVar(vtype="I" if is_integer else "C", lb=low, ub=high, obj=cost)
            for is_integer, low, high, cost in columns
        ]
        terms = [Term(variable) for variable in variables]
        keys, values = [terms[column] for column in matrix.indices.tolist()], matrix.data.tolist()
        lower, upper = np.clip([program.row_lower, program.row_upper], -INFINITE, INFINITE).tolist()
        starts = matrix.indptr.tolist()
        for start, end, low, high in zip(starts, starts[1:], lower, upper, strict=False):
            row = Expr(dict(zip(keys[start:end], values[start:end], strict=True)))
            scip.addCons(ExprCons(row, low, high))
        return variables
