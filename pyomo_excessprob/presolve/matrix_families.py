"""The scenarios that have one matrix, each such family as one program for the scaling."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from ..problem import Batch, Indices, Scenarios, Vector
from ..problem.batch import distinct_rows
from ..problem.ragged import starts_of

_ENDS = ("lower", "upper", "row_lower", "row_upper")


class MatrixFamilies:
    """`widest` and `narrowest` have a scenario for each, with its members' extreme bounds."""

    def __init__(self, scenarios: Scenarios, slots: Sequence[Indices]):
        alike: defaultdict[bytes, list[int]] = defaultdict(list)
        paths = [slots[own.start] for _, own in scenarios.spans()]
        for index, (kind, path) in enumerate(zip(scenarios.kinds, paths, strict=True)):
            matrix, integer = kind.program.matrix, kind.program.integer
            arrays = (matrix.data, matrix.indices, matrix.indptr, integer, kind.shared, path)
            alike[b"|".join(array.tobytes() for array in arrays)].append(index)
        self._batches, self._groups = scenarios.batches, list(alike.values())
        groups = [[self._batches[index] for index in group] for group in self._groups]
        self._families = [distinct_rows(_table(group, "entries")) for group in groups]
        self.widest, self.narrowest = (
            Scenarios(
                _hull(group, *own, size) for group, own in zip(groups, self._families, strict=True)
            )
            for size in (np.abs, _smallness)
        )
        pairs = zip(self._groups, self.widest.batches, strict=True)
        self.slots = np.concatenate([np.tile(paths[g[0]], len(b)) for g, b in pairs]).astype(int)

    def by_batch(self, rows: Vector, columns: Vector) -> list[tuple[Vector, Vector]]:
        """From figures for the families' stacked rows and columns, to tables for each batch."""
        found, hulls = {}, self.widest
        for group, (_, labels), (hull, own) in zip(
            self._groups, self._families, hulls.spans(), strict=True
        ):
            of_rows, of_columns = (
                figures[starts[own.start] : starts[own.stop]].reshape(len(hull), size)
                for figures, starts, size in (
                    (rows, hulls.row_starts, hull.kind.program.height),
                    (columns, hulls.column_starts, hull.kind.program.width),
                )
            )
            ends = starts_of([len(self._batches[index]) for index in group])[1:-1]
            parts = np.split(labels, ends) if len(hull) > 1 else [labels] * len(group)
            for index, mine in zip(group, parts, strict=True):
                chosen = mine if mine.min() < mine.max() else mine[:1]
                found[index] = of_rows[chosen], of_columns[chosen]
        return [found[index] for index in range(len(found))]


def _table(group: list[Batch], name: str) -> Vector:
    """With a row for each member, unless it is a matrix that all have."""
    if name == "entries" and not any(name in batch.tables for batch in group):
        return group[0].table(name)
    return np.concatenate([batch.full_table(name) for batch in group])


def _smallness(ends: Vector) -> Vector:
    return -np.where(ends == 0, np.inf, abs(ends))


def _hull(
    group: list[Batch], first: Indices, labels: Indices, size: Callable[[Vector], Vector]
) -> Batch:
    """Each bound is from the family's member in which its `size` is greatest."""
    if len(group) == len(group[0]) == 1:
        return group[0]
    labels = np.broadcast_to(labels, sum(map(len, group)))
    order, starts = np.argsort(labels, kind="stable"), starts_of(np.bincount(labels))[:-1]
    tables = {name: _table(group, name)[first] for name in ("entries", "cost")}
    for name in _ENDS:
        ends = _table(group, name)[order]
        sizes = size(ends)
        is_best = sizes == np.maximum.reduceat(sizes, starts)[labels[order]]
        tables[name] = np.fmax.reduceat(np.where(is_best, ends, np.nan), starts)
    return Batch(group[0].kind, range(len(first)), np.zeros(len(first)), tables).settled()
