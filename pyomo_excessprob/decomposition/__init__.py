"""Branch-and-bound over the first stage. It knows neither Pyomo nor mpi-sppy."""

from .driver import solve_problem
from .history import Account, Observer
from .incumbent import Plan
from .run import Run, Spokes
from .solve import Search
from .summary import summarise

__all__ = ["Account", "Observer", "Plan", "Run", "Search", "Spokes", "solve_problem", "summarise"]
