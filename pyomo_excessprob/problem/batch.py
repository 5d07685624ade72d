"""Scenarios that differ only in numbers: one program, and a table of what differs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from .program import Indices, Program, Vector
from .scenario import Scenario

ARRAYS = ("cost", "row_lower", "row_upper", "lower", "upper")
NUMBERS = (*ARRAYS, "entries", "offset")


@dataclass(frozen=True, eq=False)
class Batch:
    """`tables` has a row for each member, under those names of `NUMBERS` in which they differ.

    `kind` has all else: the other numbers, the path and the risks. Its matrix has a place for
    each entry of any member. In a batch of one it is that very scenario.
    """

    kind: Scenario
    names: Sequence[Any]
    probabilities: Vector
    tables: Mapping[str, Vector] = field(default_factory=dict)
    inputs: Vector | None = None  # a row for each member

    @classmethod
    def of(cls, scenario: Scenario) -> "Batch":
        return cls(scenario, (scenario.name,), np.array([scenario.probability], dtype=float))

    def __len__(self) -> int:
        return len(self.probabilities)

    def settled(self) -> "Batch":
        """After its fields were set: what is the same in all members moves into the kind.

        Till then, a table may have one row for all.
        """
        first = {name: table[0].copy() for name, table in self.tables.items()}
        tables = {name: t for name, t in self.tables.items() if (t != first[name]).any()}
        program = _with_numbers(self.kind.program, first, keeps_zeros="entries" in tables)
        own = {"name": self.names[0], "probability": float(self.probabilities[0])}
        inputs = self.kind.inputs if self.inputs is None else self.inputs[0]
        return replace(
            self, kind=replace(self.kind, program=program, inputs=inputs, **own), tables=tables
        )

    def table(self, name: str) -> Vector:
        """With one row if the members agree."""
        if name in self.tables:
            return self.tables[name]
        return np.reshape(_numbers(self.kind.program, name), (1, -1))

    def full_table(self, name: str) -> Vector:
        table = self.table(name)
        return np.broadcast_to(table, (len(self), table.shape[1]))

    def member(self, place: int) -> Scenario:
        if len(self) == 1:
            return self.kind
        rows = {name: table[place] for name, table in self.tables.items()}
        return replace(
            self.kind,
            name=self.names[place],
            probability=float(self.probabilities[place]),
            program=_with_numbers(self.kind.program, rows),
            inputs=None if self.inputs is None else self.inputs[place],
        )

    def part(self, own: slice) -> "Batch":
        if len(self.probabilities[own]) == len(self):
            return self
        tables = {name: table[own] for name, table in self.tables.items()}
        inputs = None if self.inputs is None else self.inputs[own]
        return Batch(self.kind, self.names[own], self.probabilities[own], tables, inputs).settled()

    def map(self, change: Callable[[Scenario], Scenario]) -> list["Batch"]:
        """The change must not depend on numbers that it leaves as they are.

        It is made once for all members, unless it replaces numbers in which they differ.
        """
        old, new = self.kind, change(self.kind)
        if len(self) == 1:
            return [self if new is old else Batch.of(new)]
        if all(_numbers(old.program, name) is _numbers(new.program, name) for name in self.tables):
            return [replace(self, kind=new)]
        return [Batch.of(change(self.member(place))) for place in range(len(self))]

    def mean(self) -> Program:
        """By the members' probabilities. A side that is infinite in one is left out."""
        counts = self.probabilities > 0
        shares = self.probabilities[counts] / self.probabilities.sum()
        means = {name: shares @ table[counts] for name, table in self.tables.items()}
        return _with_numbers(self.kind.program, means)

    def stacked(self) -> Program:
        """As `program.stacked` would make it of the members."""
        program, count, old = self.kind.program, len(self), self.kind.program.matrix
        if count == 1:
            return program
        index = np.int32 if count * max(old.nnz, *old.shape) < 2**31 else np.int64
        steps: Any = np.arange(count, dtype=index)[:, None]
        indices = (old.indices.astype(index) + steps * program.width).ravel()
        starts = np.append(index(0), old.indptr[1:].astype(index) + steps * old.nnz)
        entries = self.full_table("entries").flatten(), indices, starts
        matrix = sparse.csr_array(entries, shape=(count * program.height, count * program.width))
        matrix.eliminate_zeros()
        arrays: dict[str, Any] = {name: self.full_table(name).ravel() for name in ARRAYS}
        return Program(matrix=matrix, integer=np.tile(program.integer, count), **arrays)


def distinct_rows(table: Vector) -> tuple[Indices, Indices]:
    """The first row of each kind, in their order, and the kind of every row."""
    differing = np.ascontiguousarray(table[:, (table != table[0]).any(axis=0)] + 0.0)
    if not differing.size:
        return np.zeros(1, dtype=np.intp), np.zeros(len(table), dtype=np.intp)
    keys = differing if differing.shape[1] == 1 else differing.view(f"V{differing[0].nbytes}")
    _, first, kinds = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[kinds]


def _numbers(program: Program, name: str) -> Any:
    return program.matrix.data if name == "entries" else getattr(program, name)


def _with_numbers(
    program: Program, numbers: Mapping[str, Vector], keeps_zeros: bool = False
) -> Program:
    changes: dict[str, Any] = dict(numbers)
    if "offset" in changes:
        changes["offset"] = float(numbers["offset"][0])
    if (data := changes.pop("entries", None)) is not None:
        old, has_zeros = program.matrix, not (keeps_zeros or data.all())
        matrix = sparse.csr_array((data, old.indices, old.indptr), old.shape, copy=has_zeros)
        if has_zeros:
            matrix.eliminate_zeros()
        changes["matrix"] = matrix
    return replace(program, **changes) if changes else program
