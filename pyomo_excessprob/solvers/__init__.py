"""LP and MILP solvers behind one small protocol."""

from collections.abc import Mapping
from typing import Any

from . import work
from .governor import Governor, governed_by, governor, within
from .highs import Highs, release_threads
from .leaks import LeakProof
from .pausable import Pausable
from .protocol import LicenceError, Model, Outcome, Request, Solution, Solver
from .scaled import CostScale

__all__ = [
    "CostScale",
    "Governor",
    "Highs",
    "LeakProof",
    "LicenceError",
    "Model",
    "Outcome",
    "Pausable",
    "Request",
    "Solution",
    "Solver",
    "governed_by",
    "governor",
    "is_native",
    "make_solver",
    "release_threads",
    "within",
    "work",
]

_HIGHS = ("highs", "appsi_highs")
_GUROBI = ("gurobi", "gurobi_direct", "gurobi_persistent", "appsi_gurobi")


def is_native(name: str) -> bool:
    return name.lower() in _HIGHS + _GUROBI


def make_solver(name: str, options: Mapping[str, Any]) -> Solver:
    """Pyomo's several names for a solver all mean its native interface here."""
    if name.lower() in _HIGHS:
        return Highs(options)
    if name.lower() in _GUROBI:
        from .gurobi import Gurobi

        return Gurobi(options)
    from .through_pyomo import ThroughPyomo

    return ThroughPyomo(name, options)
