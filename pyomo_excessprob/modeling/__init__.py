"""The Pyomo side: the block, its transformation, and models as matrices."""

from .block import ExcessProbability
from .scenarios import PyomoScenario, PyomoSource
from .transformation import BigMTransformation

__all__ = ["BigMTransformation", "ExcessProbability", "PyomoScenario", "PyomoSource"]
