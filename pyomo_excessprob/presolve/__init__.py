"""Reformulations that keep the optimum: scaling, smaller big Ms, and switches for caps."""

from .conditioning import clamped, condition, has_large_ms, integrality_tolerances, narrowed

__all__ = ["clamped", "condition", "has_large_ms", "integrality_tolerances", "narrowed"]
