"""Which draws make up a sample."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

from .errors import InputError
from .scenario_names import Numbered

MAX_SCENARIOS = 2_000_000
DRAWS_A_CALL = 10_000  # of a user's function


@dataclass(frozen=True)
class Sample:
    """A seed gives an endless row of draws, and a sample is a stretch of it."""

    size: int
    seed: int
    first: int = 0

    @classmethod
    def checked(cls, size: Any, seed: Any) -> "Sample":
        if not _is_whole(size) or not 1 <= size <= MAX_SCENARIOS:
            raise InputError(
                f"sample is {size!r}; give a whole number from 1 to {MAX_SCENARIOS:,}."
            )
        if not _is_whole(seed) or seed < 0:
            raise InputError(f"seed is {seed!r}; give a whole number from 0.")
        return cls(int(size), int(seed))

    @property
    def numbers(self) -> range:
        return range(self.first, self.first + self.size)

    @property
    def names(self) -> Numbered:
        return Numbered(f"seed{self.seed}_draw", self.numbers)


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
