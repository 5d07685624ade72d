"""A rank's scenarios, and what is computed for all of them at once."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, overload

import numpy as np
from scipy import sparse

from ..risk import Risk, RiskArrays
from ..scenario_names import joined_names
from .batch import Batch
from .program import Indices, Mask, Program, Vector, stacked
from .ragged import Ragged, starts_of
from .scenario import Scenario

Solutions = Sequence[Vector]  # one for each scenario; a `Ragged` is the quickest


class Scenarios(Sequence[Scenario]):
    """It reads like a list. A member of a batch becomes an object only when it is read, so code
    that must be quick on very many scenarios uses the arrays and `kinds`, and does not iterate.
    """

    def __init__(self, batches: Iterable[Batch]):
        self.batches = list(batches)
        self._counts = [len(batch) for batch in self.batches]
        self._starts: list[int] = starts_of(self._counts).tolist()
        self._read: dict[int, Scenario] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenarios, (self.batches,)

    @classmethod
    def of(cls, scenarios: Iterable[Scenario]) -> "Scenarios":
        return scenarios if isinstance(scenarios, Scenarios) else cls(map(Batch.of, scenarios))

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[Scenario]:
        return (self[place] for place in range(len(self)))

    @overload
    def __getitem__(self, place: int) -> Scenario: ...

    @overload
    def __getitem__(self, place: slice) -> "Scenarios": ...

    def __getitem__(self, place: int | slice) -> "Scenario | Scenarios":
        own = range(len(self))[place]
        if isinstance(own, range):
            return self if len(own) == len(self) else self._part(own)
        if own not in self._read:
            at = bisect_right(self._starts, own) - 1
            self._read[own] = self.batches[at].member(own - self._starts[at])
        return self._read[own]

    def _part(self, own: range) -> "Scenarios":
        first, last = (bisect_right(self._starts, end) for end in (own.start, own.stop - 1))
        pairs = zip(self.batches[first - 1 : last], self._starts[first - 1 :], strict=False)
        parts = (b.part(slice(max(own.start - at, 0), own.stop - at)) for b, at in pairs)
        return Scenarios(parts if own else ())

    @property
    def kinds(self) -> list[Scenario]:
        """One for each batch. All but its name, probability and numbers holds for all members."""
        return [batch.kind for batch in self.batches]

    def spans(self) -> Iterator[tuple[Batch, slice]]:
        """Each batch, with the places of its members."""
        pairs = zip(self.batches, self._starts, strict=False)
        return ((batch, slice(start, start + len(batch))) for batch, start in pairs)

    def each(self, of_a_kind: Callable[[Scenario], Any]) -> Any:
        """An array with an entry for each scenario."""
        return np.repeat([of_a_kind(kind) for kind in self.kinds], self._counts, axis=0)

    def map(self, change: Callable[[Scenario], Scenario]) -> "Scenarios":
        """See `Batch.map`."""
        return Scenarios(new for batch in self.batches for new in batch.map(change))

    def with_probabilities(self, probabilities: Vector) -> "Scenarios":
        def changed(batch: Batch, own: Vector) -> Batch:
            if np.array_equal(own, batch.probabilities):
                return batch
            kind = replace(batch.kind, probability=float(own[0]))
            return replace(batch, kind=kind, probabilities=own)

        return Scenarios(changed(batch, probabilities[own]) for batch, own in self.spans())

    @cached_property
    def names(self) -> Sequence[Any]:
        return joined_names([batch.names for batch in self.batches])

    @cached_property
    def probabilities(self) -> Vector:
        return np.concatenate([batch.probabilities for batch in self.batches])

    @cached_property
    def offsets(self) -> Vector:
        return np.concatenate([batch.full_table("offset")[:, 0] for batch in self.batches])

    @cached_property
    def stacked(self) -> Program:
        """No one may change its arrays."""
        parts = [batch.stacked() for batch in self.batches]
        return parts[0] if len(parts) == 1 < len(self) else stacked(parts)

    @cached_property
    def column_starts(self) -> Indices:
        return starts_of(self.each(lambda kind: kind.program.width))

    @cached_property
    def row_starts(self) -> Indices:
        return starts_of(self.each(lambda kind: kind.program.height))

    @cached_property
    def entry_counts(self) -> Indices:
        return np.concatenate([_entry_counts(batch) for batch in self.batches])

    @cached_property
    def shared(self) -> Indices:
        """Among the stacked columns."""
        return self.stacked_columns(lambda kind: kind.shared)

    @cached_property
    def name_order(self) -> Indices:
        """Likewise, with each scenario's columns in the order of their names."""
        return self.stacked_columns(lambda kind: kind.name_order)

    def stacked_columns(self, of_a_kind: Callable[[Scenario], Indices]) -> Indices:
        starts = self.column_starts[:, None]
        return np.concatenate(
            [(starts[own] + of_a_kind(b.kind)).ravel() for b, own in self.spans()]
        )

    def split(self, values: Vector) -> Ragged:
        """From the values of the stacked columns to solutions."""
        return Ragged(values, self.column_starts)

    def of_columns(self, columns: Indices) -> Indices:
        """The scenario of each of these stacked columns."""
        return np.searchsorted(self.column_starts, columns, "right") - 1

    def of_rows(self, rows: Indices) -> Indices:
        return np.searchsorted(self.row_starts, rows, "right") - 1

    def costs(self, solutions: Solutions) -> Vector:
        return self._costs @ Ragged.of(solutions).values + self.offsets

    @cached_property
    def _costs(self) -> sparse.csr_array:
        return self.sums_of(self.stacked.cost)

    def sums_of(self, coefficients: Vector) -> sparse.csr_array:
        """A row for each scenario, with its part of these coefficients of the stacked columns."""
        entries = coefficients, np.arange(len(coefficients)), self.column_starts.copy()
        return sparse.csr_array(entries, shape=(len(self), len(coefficients)))

    @cached_property
    def risks(self) -> list["Term"]:
        return [Term(self, own) for own in zip(*(s.risks for s in self.kinds), strict=True)]

    @cached_property
    def switched(self) -> list["Term"]:
        """The switches' risks."""
        by_kind = ([switch.risk for switch in kind.switches] for kind in self.kinds)
        return [Term(self, own) for own in zip(*by_kind, strict=True)]

    def excesses(self, solutions: Solutions) -> Mask:
        """A row for each scenario, and a column for each risk."""
        solutions = Ragged.of(solutions)
        columns = [term.exceeded_by(solutions) for term in self.risks]
        return np.array(columns, dtype=bool).reshape(len(columns), len(self)).T


class Term(RiskArrays):
    """One risk in all of these scenarios."""

    def __init__(self, scenarios: Scenarios, risks: Sequence[Risk]):
        """`risks` has one for each batch."""
        super().__init__(risks, [len(batch) for batch in scenarios.batches])
        self.first, self._costs = risks[0], (scenarios._costs, scenarios.offsets)
        if not self.on_cost.all():
            parts = [
                batch.full_table("cost").ravel()
                if risk.coefficients is None
                else np.tile(risk.coefficients, len(batch))
                for batch, risk in zip(scenarios.batches, risks, strict=True)
            ]
            offsets = np.where(self.on_cost, scenarios.offsets, self.offset)
            self._costs = scenarios.sums_of(np.concatenate(parts)), offsets

    def levels(self, solutions: Solutions) -> Vector:
        matrix, offsets = self._costs
        return matrix @ Ragged.of(solutions).values + offsets

    def exceeded_by(self, solutions: Solutions) -> Mask:
        return self.levels(solutions) > self.limit


def _entry_counts(batch: Batch) -> Indices:
    if "entries" in batch.tables:
        return np.count_nonzero(batch.tables["entries"], axis=1)
    return np.full(len(batch), batch.kind.program.matrix.nnz)
