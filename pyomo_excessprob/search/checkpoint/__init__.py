"""Saving a search, and resuming it."""

from .state import Checkpoint

__all__ = ["Checkpoint"]
