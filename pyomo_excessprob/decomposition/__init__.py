"""Branch-and-bound over the first stage. It knows neither Pyomo nor mpi-sppy."""

from .driver import solve_problem
from .history import Account, Observer
from .incumbent import Plan
from .limits import Limits, Periodic
from .narrowing import narrow
from .run import Run, Spokes
from .solve import Search
from .standby import Standby
from .summary import snapshot, summarise
from .switching import with_caps, with_switches

__all__ = [
    "Account",
    "Limits",
    "Observer",
    "Periodic",
    "Plan",
    "Run",
    "Search",
    "Spokes",
    "Standby",
    "narrow",
    "snapshot",
    "solve_problem",
    "summarise",
    "with_caps",
    "with_switches",
]
