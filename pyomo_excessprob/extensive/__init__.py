"""The extensive form (26): all scenarios in one program."""

from .form import ExtensiveForm, has_moving_levels, with_indicators

__all__ = ["ExtensiveForm", "has_moving_levels", "with_indicators"]
