"""Scenarios' names that are made only when they are read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any


@dataclass(frozen=True)
class Numbered(Sequence[str]):
    """Such as ``scen0``, ``scen1`` and so on."""

    stem: str
    numbers: range

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[str]:
        return (f"{self.stem}{number}" for number in self.numbers)

    def __getitem__(self, place: Any) -> Any:
        own = self.numbers[place]
        return Numbered(self.stem, own) if isinstance(own, range) else f"{self.stem}{own}"

    def index(self, name: Any, *_: Any) -> int:
        return self.numbers.index(int(name.removeprefix(self.stem)))


def joined_names(parts: Sequence[Sequence[Any]]) -> Sequence[Any]:
    if len(parts) == 1:
        return parts[0]
    numbered = [part for part in parts if isinstance(part, Numbered)]
    follow = (a.stem == b.stem and a.numbers.stop == b.numbers.start for a, b in pairwise(numbered))
    if numbered and len(numbered) == len(parts) and all(follow):
        first, last = numbered[0], numbered[-1]
        return Numbered(first.stem, range(first.numbers.start, last.numbers.stop))
    return list(chain.from_iterable(parts))
