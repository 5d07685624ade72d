"""Branch-and-bound over the first stage. It knows neither Pyomo nor mpi-sppy."""

from .progress import Observer, Partner, Plan, Progress, Stop
from .search import Search
from .summary import summarise
from .whole import solve_extensive_form

__all__ = [
    "Observer",
    "Partner",
    "Plan",
    "Progress",
    "Search",
    "Stop",
    "solve_extensive_form",
    "summarise",
]
