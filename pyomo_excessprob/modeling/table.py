"""A table of scenarios, from a DataFrame or a dictionary of arrays."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError, some_of
from ..problem import Vector
from ..problem.names import stem
from ..scenario_names import joined_names
from .catalogue import name_of

_MOST_MEMBERS = 50  # of a parameter, up to which a report compares them one by one


@dataclass(frozen=True, eq=False)
class Table:
    origin: str  # for messages
    names: Sequence[Any]
    columns: Mapping[str, np.ndarray]  # the scenarios run along the first axis
    among: int | None = None  # the number of all scenarios, if these are a part

    def __post_init__(self) -> None:
        if not len(self.names) or not self.columns:
            raise InputError(
                f"{self.origin} has no data. Give it a column for each uncertain parameter, "
                "and a row for each scenario."
            )
        if isinstance(self.names, list) and len(set(self.names)) < len(self.names):
            twice = [name for name, count in Counter(self.names).items() if count > 1]
            raise InputError(
                f"In {self.origin}, several rows have the name {some_of(twice)}. "
                "Give each its own, as reset_index(drop=True) does for a DataFrame."
            )

    @cached_property
    def places(self) -> dict[Any, int]:
        return {name: place for place, name in enumerate(self.names)}

    @cached_property
    def _probability_column(self) -> str | None:
        return next((key for key in self.columns if key.lower() == "probability"), None)

    @property
    def data_columns(self) -> list[str]:
        return [key for key in self.columns if key != self._probability_column]

    @property
    def has_probabilities(self) -> bool:
        return self._probability_column is not None

    @cached_property
    def probabilities(self) -> Vector:
        if self._probability_column is None:
            return np.full(len(self.names), 1 / (self.among or len(self.names)))
        given = self.columns[self._probability_column]
        if given.ndim > 1:
            raise InputError(f"In {self.origin}, give one probability for each scenario.")
        return self.numbers(self._probability_column)

    def numbers(self, key: str) -> Vector:
        column = self.columns[key]
        if column.dtype.kind not in "biuf":
            cells = column.astype(object).ravel().tolist()
            is_number = [isinstance(cell, Real | np.bool_) for cell in cells]
            self._require(key, np.reshape(is_number, column.shape))
        numbers = column.astype(float)
        self._require(key, ~np.isnan(numbers))
        return numbers

    def require_filled(self, key: str) -> None:
        """A column may hold text, but not numbers with text among them."""
        import pandas

        column = self.columns[key]
        self._require(key, ~pandas.isna(column))
        if column.dtype == object:
            is_text = np.array([isinstance(cell, str) for cell in column.flat])
            if any(isinstance(cell, Real) for cell in column.flat):
                self._require(key, ~is_text.reshape(column.shape))

    def _require(self, key: str, is_good: np.ndarray) -> None:
        if is_good.all():
            return
        import pandas

        place = tuple(np.argwhere(~is_good)[0])
        cell = self.columns[key][place]
        is_missing = np.ndim(cell) == 0 and pandas.isna(cell)
        fault = "has no value" if is_missing else f"is {str(cell)[:40]!r}, which is no number"
        raise InputError(
            f"In {self.origin}, {key} of scenario {self.names[place[0]]} {fault}. "
            "Give a number there, or drop the row."
        )

    @cached_property
    def inputs(self) -> tuple[tuple[str, ...], Vector]:
        """What a report may compare between scenarios: names, and a row of numbers for each."""
        groups: defaultdict[str, dict[str, Vector]] = defaultdict(dict)
        for key in self.data_columns:
            if self.columns[key].dtype.kind in "biuf":
                groups[stem(key)][key] = self.columns[key].reshape(len(self.names), -1)
        inputs: dict[str, Vector] = {}
        for name, group in groups.items():
            if (members := np.hstack(list(group.values()))).shape[1] > 1:
                inputs[name] = members.mean(axis=1)
            if len(group) == members.shape[1] <= _MOST_MEMBERS:
                inputs |= {key: values[:, 0] for key, values in group.items()}
        values = np.array(list(inputs.values()), dtype=float)
        return tuple(inputs), values.reshape(len(inputs), len(self.names)).T

    def part(self, own: slice) -> "Table":
        columns = {key: column[own] for key, column in self.columns.items()}
        return Table(self.origin, self.names[own], columns, self.among or len(self.names))

    def followed_by(self, others: Sequence["Table"]) -> "Table":
        parts = [self, *others]
        if any(part.columns.keys() != self.columns.keys() for part in others):
            raise InputError(f"{self.origin} has other columns from one call to the next.")
        columns = {key: np.concatenate([p.columns[key] for p in parts]) for key in self.columns}
        return replace(self, names=joined_names([part.names for part in parts]), columns=columns)


def name_columns(headings: Sequence[str]) -> list[int]:
    """The places of those that name the scenarios. pandas saves its index first, unheaded."""
    words = [heading.strip().lower() for heading in headings]
    return [
        place
        for place, word in enumerate(words)
        if word in ("scenario", "scenario name")
        or (word in ("", "unnamed: 0", "name") and not place)
    ]


def table_of(given: Any, origin: str = "the table", has_names: bool = True) -> Table:
    """It copies the data, so that a later change to them does nothing."""
    if _is_frame(given):
        pairs = [(_heading(key), column.to_numpy(copy=True)) for key, column in given.items()]
        naming = name_columns([key for key, _ in pairs])
        names = (pairs[naming[-1]][1] if naming else given.index).tolist()
        pairs = [pair for place, pair in enumerate(pairs) if place not in naming]
        return Table(origin, names if has_names else range(len(names)), distinct(pairs, origin))
    if not hasattr(given, "keys") or hasattr(given, "to_frame"):
        raise InputError(
            f"{origin.capitalize()} is a {type(given).__name__}. Give a DataFrame, the path of a "
            "CSV file, or a dictionary from parameters to arrays."
        )
    columns = distinct([p for k, v in given.items() for p in _arrays(name_of(k), v)], origin)
    counts = {len(array): key for key, array in columns.items()}
    if len(counts) > 1:
        listed = some_of(f"{key} has {count}" for count, key in counts.items())
        raise InputError(
            f"In {origin}, the arrays differ in their number of scenarios: {listed}. "
            "Put the scenarios along the first axis of each."
        )
    return Table(origin, range(next(iter(counts), 0)), columns)


def distinct(pairs: Sequence[tuple[str, np.ndarray]], origin: str) -> dict[str, np.ndarray]:
    if twice := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
        raise InputError(f"In {origin}, several columns are named {some_of(twice)}. Keep one.")
    return dict(pairs)


def _is_frame(given: Any) -> bool:
    return hasattr(given, "columns") and hasattr(given, "index") and hasattr(given, "items")


def _heading(key: Any) -> str:
    """In headings of several levels, the first is the parameter and the others are its index."""
    if not isinstance(key, tuple):
        return name_of(key) if hasattr(key, "parent_component") else str(key).strip()
    texts = (str(each) for each in key[1:] if each != "")
    index = ",".join(repr(text) if set(text) & set(",[]") else text for text in texts)
    return str(key[0]) + f"[{index}]" * bool(index)


def _arrays(name: str, given: Any) -> Iterator[tuple[str, np.ndarray]]:
    if _is_frame(given):  # its columns are the parameter's indices
        for index, column in given.items():
            whole = (name, *index) if isinstance(index, tuple) else (name, index)
            yield _heading(whole), column.to_numpy(copy=True)
        return
    try:
        array = np.array(given)
    except ValueError:
        raise InputError(f"The rows of {name} differ in length. Make them alike.") from None
    if array.ndim == 0:
        raise InputError(f"{name} has one value. Give an array, with one for each scenario.")
    yield name, np.array(given, dtype=object) if array.dtype.kind == "U" else array
