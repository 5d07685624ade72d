"""Several calls on one program under MPI. Only the last rank asks for tables."""

import warnings
from pathlib import Path

from mpi4py import MPI
from table_models import ORDERS, order

from pyomo_excessprob import StochasticProgram

warnings.filterwarnings("ignore", "Only 3 of the")
lines = []
for kind, model in (("model", order()), ("function", lambda row: order(row.demand))):
    program = StochasticProgram(model, ORDERS, "x")
    result = program.solve()
    safe = program.solve(threshold=30, weight=40)
    program.solve(fix={"x": 1}, rounding_spoke=True)
    safest = program.frontier(threshold=30).points[-1]
    evaluation = program.evaluate({"x": 0})
    if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        tables = (result.values("y"), safest.values("left"), evaluation.duals("meet"))
        source = next(entry.source for entry in safe.history if entry.source)
        cells = (kind, *(table.round(6).tolist() for table in tables), safe.objective, source)
        lines.append(" ".join(map(str, cells)))
if lines:
    Path("answers.txt").write_text("\n".join(lines))
