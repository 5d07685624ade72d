"""Minimise ``E[cost] + weight * P(cost > threshold)`` in Pyomo and mpi-sppy models.

Importing the package registers the transformation ``excessprob.bigm``.
"""

from . import startup  # noqa: F401  # first, for its effect
from .api import solve
from .errors import InputError
from .modeling import ExcessProbability
from .result import Result, Status

__all__ = ["ExcessProbability", "InputError", "Result", "Status", "solve"]
