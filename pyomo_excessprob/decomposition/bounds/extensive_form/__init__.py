"""The extensive form in a MILP solver: on its own when asked for, or racing the search."""

from .alone import solve_extensive_form
from .race import ExtensiveFormRace

__all__ = ["ExtensiveFormRace", "solve_extensive_form"]
