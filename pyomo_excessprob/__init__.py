"""Minimise ``E[cost] + weight * P(cost > threshold)`` in Pyomo and mpi-sppy models.

Importing the package registers the transformation ``excessprob.bigm``.
"""

from . import startup  # noqa: F401  # first, for its effect
from .analysis.records import Evaluation, Frontier, read_result
from .analysis.report import write_report
from .api import evaluate, frontier, solve, write_problem
from .errors import InputError
from .modeling import ExcessProbability
from .result import Result, Status
from .risk import CVaR, ExpectedExcess, Semideviation, ValueAtRisk, WorstCase
from .stochastic_program import StochasticProgram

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
    "StochasticProgram",
    "ValueAtRisk",
    "WorstCase",
    "evaluate",
    "frontier",
    "read_result",
    "solve",
    "write_problem",
    "write_report",
]
