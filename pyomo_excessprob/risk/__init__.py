"""The measures of risk. Everything here is a cost to minimise; a profit has its sign turned.

A new measure is one file, and one name in `MEASURES`.
"""

from .cvar import CVaR
from .excess_probability import (
    CostObjective,
    ExcessProbabilities,
    Risk,
    RiskArrays,
    default_tolerance,
)
from .expected_excess import ExpectedExcess
from .measure import Formulation, Level, Measure, Vector, most_mean, weighted_sum
from .semideviation import Semideviation
from .value_at_risk import ValueAtRisk
from .worst_case import WorstCase

MEASURES: tuple[type[Measure], ...] = (CVaR, ValueAtRisk, ExpectedExcess, WorstCase, Semideviation)

__all__ = [
    "MEASURES",
    "CVaR",
    "CostObjective",
    "ExcessProbabilities",
    "ExpectedExcess",
    "Formulation",
    "Level",
    "Measure",
    "Risk",
    "RiskArrays",
    "Semideviation",
    "ValueAtRisk",
    "Vector",
    "WorstCase",
    "default_tolerance",
    "most_mean",
    "weighted_sum",
]
