"""``confidence=``: what a plan is shown to do on draws that it was not chosen on."""

from .run import Request, solve_with_confidence

__all__ = ["Request", "solve_with_confidence"]
