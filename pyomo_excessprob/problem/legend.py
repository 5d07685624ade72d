"""What a report calls a scenario's variables and data. The search has no use for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .names import label, stem
from .program import Indices, Vector


@dataclass(frozen=True, eq=False)
class Legend:
    components: tuple[str, ...]  # of the variables, such as ``ship`` for all ``ship[i,j]``
    component_of: Indices  # for each of the user's columns
    labels: Mapping[str, str] = field(default_factory=dict)  # by name, from the model's docs
    inputs: tuple[str, ...] = ()  # the names of the scenario's data from a table

    @classmethod
    def of(cls, components: Sequence[str], labels: Mapping[str, str]) -> "Legend":
        """From each column's component."""
        places = {name: place for place, name in enumerate(dict.fromkeys(components))}
        return cls(tuple(places), np.array([places[name] for name in components], int), labels)

    def with_inputs(self, inputs: tuple[str, ...], docs: Mapping[str, str | None]) -> "Legend":
        """`docs` is by the parameters' stems."""
        labels = {name: label(name, doc) for name in inputs if (doc := docs.get(stem(name)))}
        return replace(self, inputs=inputs, labels={**labels, **self.labels})

    def totals(self, terms: Vector) -> Vector:
        """By component, from a term for each column. Both have a row for each scenario."""
        count, width = len(terms), len(self.components)
        places = self.component_of + width * np.arange(count)[:, None]
        own = terms[:, : len(self.component_of)]
        sums = np.bincount(places.ravel(), own.ravel(), count * width).astype(float)
        return sums.reshape(count, width)
