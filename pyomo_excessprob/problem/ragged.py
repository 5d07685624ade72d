"""An array for each scenario, all in one."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from .program import Indices


class Ragged(Sequence[NDArray[Any]]):
    """It reads like a list of arrays, and spends nothing on one until that is asked for."""

    def __init__(self, values: NDArray[Any], starts: Indices):
        """`starts` has one more entry than there are arrays."""
        self.values, self.starts = values, starts

    @classmethod
    def of(cls, arrays: Sequence[NDArray[Any]]) -> "Ragged":
        if isinstance(arrays, Ragged):
            return arrays
        values = np.concatenate(arrays) if len(arrays) else np.zeros(0)
        return cls(values, starts_of([len(array) for array in arrays]))

    @classmethod
    def joined(cls, parts: Sequence[Sequence[NDArray[Any]]]) -> "Ragged":
        whole = [cls.of(part) for part in parts or [()]]
        lengths = np.concatenate([np.diff(part.starts) for part in whole])
        return cls(np.concatenate([part.values for part in whole]), starts_of(lengths))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __iter__(self) -> Iterator[NDArray[Any]]:
        return (self.values[start:end] for start, end in pairwise(self.starts.tolist()))

    @overload
    def __getitem__(self, place: int) -> NDArray[Any]: ...

    @overload
    def __getitem__(self, place: slice) -> "Ragged": ...

    def __getitem__(self, place: int | slice) -> "NDArray[Any] | Ragged":
        own = range(len(self))[place]
        if isinstance(own, int):
            return self.values[self.starts[own] : self.starts[own + 1]]
        starts = self.starts[own.start : own.start + len(own) + 1]
        return Ragged(self.values[starts[0] : starts[-1]], starts - starts[0])


def starts_of(lengths: Any) -> Indices:
    """Where each of these begins if they follow one another, and where the last ends."""
    return np.append(0, np.cumsum(lengths, dtype=np.intp))
