"""Branch-and-bound over the first stage. It knows neither Pyomo nor mpi-sppy."""

from ..result import Stop
from .driver import solve_problem
from .progress import Observer, Partner, Plan, Progress
from .search import Search
from .summary import summarise

__all__ = [
    "Observer",
    "Partner",
    "Plan",
    "Progress",
    "Search",
    "Stop",
    "solve_problem",
    "summarise",
]
