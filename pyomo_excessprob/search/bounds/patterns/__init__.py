"""Small pure-integer recourse, solved from a table of its patterns."""

from .bounder import Patterns

__all__ = ["Patterns"]
