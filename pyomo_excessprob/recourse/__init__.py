"""The scenarios' LPs and MILPs, and their cuts. Nothing here knows a threshold or a weight."""

from .cuts import CutPool, Cuts
from .oracle import RecourseOracle
from .sweep import Cutoff, Sweep, sweep

__all__ = ["CutPool", "Cutoff", "Cuts", "RecourseOracle", "Sweep", "sweep"]
