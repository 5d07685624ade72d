"""Minimise ``E[cost] + weight * P(cost > threshold)`` in Pyomo and mpi-sppy models.

Importing the package registers the transformation ``excessprob.bigm``.
"""

from . import startup  # noqa: F401  # first, for its effect
from .analysis.evaluation import evaluate
from .analysis.export import write_problem
from .analysis.frontiers import frontier
from .analysis.records import Evaluation, Frontier, read_result
from .analysis.report import write_report
from .api import solve
from .errors import InputError
from .modeling import ExcessProbability
from .result import Result, Status
from .risk import CVaR, ExpectedExcess, Semideviation, ValueAtRisk, WorstCase

__all__ = [
    "CVaR",
    "Evaluation",
    "ExcessProbability",
    "ExpectedExcess",
    "Frontier",
    "InputError",
    "Result",
    "Semideviation",
    "Status",
    "ValueAtRisk",
    "WorstCase",
    "evaluate",
    "frontier",
    "read_result",
    "solve",
    "write_problem",
    "write_report",
]
