"""The units of a conditioned problem."""

from dataclasses import dataclass

import numpy as np

from .program import Vector
from .ragged import Ragged
from .scenario_list import Solutions


@dataclass(frozen=True, eq=False)
class Units:
    """A figure of the search, times its unit, is the user's."""

    objective: float = 1.0
    first_stage: Vector | float = 1.0
    columns: Ragged | None = None  # of this rank's scenarios; None if no row or column is scaled
    switches: int = 0  # the last columns of each scenario, which are not the user's

    def to_users(self, solutions: Solutions) -> Ragged:
        own = Ragged.of(solutions)
        if self.switches:
            last = own.starts[1:, None] - 1 - np.arange(self.switches)
            starts = own.starts - self.switches * np.arange(len(own.starts))
            own = Ragged(np.delete(own.values, last.ravel()), starts)
        return own if self.columns is None else Ragged(own.values * self.columns.values, own.starts)

    def from_users(self, solutions: Solutions) -> Ragged:
        """Without the switches."""
        own = Ragged.of(solutions)
        return own if self.columns is None else Ragged(own.values / self.columns.values, own.starts)
