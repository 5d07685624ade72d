"""Stochastic programs in the SMPS format."""

from .scenarios import SmpsSource, read_smps

__all__ = ["SmpsSource", "read_smps"]
