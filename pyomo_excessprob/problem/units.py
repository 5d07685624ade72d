"""The units of a conditioned problem."""

from dataclasses import dataclass
from functools import cached_property

from .program import Vector


@dataclass(frozen=True, eq=False)
class Units:
    """A figure of the search, times its unit, is the user's."""

    objective: float = 1.0
    first_stage: Vector | float = 1.0
    columns: tuple[Vector | None, ...] = ()  # of this rank's scenarios; None for ones
    switches: int = 0  # the last columns of each scenario, which are not the user's

    @cached_property
    def scales_rows(self) -> bool:
        """A scenario with a scaled row has units for its columns, if only ones."""
        return any(units is not None for units in self.columns)

    def to_users(self, solutions: list[Vector]) -> list[Vector]:
        solutions = [solution[: len(solution) - self.switches] for solution in solutions]
        pairs = zip(solutions, self.columns or [None] * len(solutions), strict=True)
        return [solution if units is None else solution * units for solution, units in pairs]

    def from_users(self, solutions: list[Vector]) -> list[Vector]:
        """Without the switches."""
        pairs = zip(solutions, self.columns or [None] * len(solutions), strict=True)
        return [solution if units is None else solution / units for solution, units in pairs]
