"""Names such as ``plant[north].ship[a,3]``, and the patterns with which users pick among them."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Any

_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_PART = re.compile(rf"((?:{_QUOTED}|[^.\[])+)(?:\[((?:{_QUOTED}|[^\]])*)\])?")
_INDEX = re.compile(rf"\s*({_QUOTED}|\([^)]*\)|[^,]*?)\s*(?:,|$)")
_NUMPY_TEXT = re.compile(rf"np\.str_\(({_QUOTED})\)")
_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?")
_WILDCARDS = ("*", ":", "**", "...")

Index = tuple[Any, ...]


def _value(text: str) -> Any:
    """An index as Python has it. A wildcard is `...`."""
    if text in _WILDCARDS:
        return ...
    if re.fullmatch(_QUOTED, text):
        return re.sub(r"\\(.)", r"\1", text[1:-1])
    if _NUMBER.fullmatch(text):
        return int(text) if text.lstrip("-").isdecimal() else float(text)
    return text


@lru_cache(maxsize=1 << 16)
def _parts(name: str) -> tuple[tuple[str, Index], ...]:
    """Each block's or component's own name, with its index."""
    text = _NUMPY_TEXT.sub(r"\1", unicodedata.normalize("NFC", name.strip()))
    return tuple(
        (own.strip(" '"), tuple(map(_value, _INDEX.findall(index.strip())[:-1])))
        for own, index in _PART.findall(text)
    )


def stem(name: str) -> str:
    """Without indices: the like components of several blocks have one stem."""
    return ".".join(own for own, _ in _parts(name))


def label(name: str, words: str) -> str:
    """The words that describe a component, with this member's index."""
    index = ", ".join(str(each) for _, index in _parts(name) for each in index)
    return " ".join(str(words).split()) + f" ({index})" * bool(index)


def _loose(value: Any) -> str:
    """People write 2030 for '2030', and 1 for 1.0."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _key(name: str) -> tuple[tuple[str, ...], ...]:
    return tuple((own, *map(_loose, index)) for own, index in _parts(name))


def _open_indices(name: str, pattern: str) -> Index | None:
    """The name's indices that the pattern leaves open. None if it does not match."""
    if stem(name) != stem(pattern):
        return None
    found: list[Any] = []
    for (_, index), (_, asked) in zip(_parts(name), _parts(pattern), strict=True):
        if asked in ((), (...,)):
            found += index
            continue
        if len(asked) != len(index):
            return None
        pairs = list(zip(asked, index, strict=True))
        if any(a is not ... and _loose(a) != _loose(own) for a, own in pairs):
            return None
        found += [own for a, own in pairs if a is ...]
    return tuple(found)


class Names:
    def __init__(self, names: Iterable[str]):
        self._places = {name: place for place, name in enumerate(names)}

    @cached_property
    def _by_key(self) -> dict[tuple[tuple[str, ...], ...], int]:
        return {_key(name): place for name, place in self._places.items()}

    def find(self, pattern: str) -> dict[Index, int]:
        """The places of the names that match, by the indices that the pattern leaves open.

        ``ship`` matches all its members, ``ship[a,*]`` some, and ``ship[a, 3]`` one.
        """
        place = self._places.get(pattern)
        if place is not None or (place := self._by_key.get(_key(pattern))) is not None:
            return {(): place}
        matches = ((_open_indices(name, pattern), place) for name, place in self._places.items())
        return {index: place for index, place in matches if index is not None}
