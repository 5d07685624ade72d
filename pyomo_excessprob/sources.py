"""What a `StochasticProgram` gets its scenarios from, for each size and seed of a sample."""

import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .errors import InputError
from .io.scenario_table import read_scenario_table
from .io.smps.scenarios import MAX_FILE_SIZE, read_smps_set
from .modeling.filling import TableSource
from .modeling.table import Table, table_of
from .modeling.table_models import ModelFunction, ParametricModel, RowSource
from .runner.building import Source
from .sample import DRAWS_A_CALL, MAX_SCENARIOS, Sample
from .scenario_names import Numbered

Draw = Callable[[np.random.Generator, int], Any]


class TableScenarios:
    """A model with a table, or with a function that draws one."""

    def __init__(
        self,
        model: Any,
        scenarios: Any,
        first_stage: Any,
        limits: tuple[int, float] = (MAX_SCENARIOS, MAX_FILE_SIZE),
    ):
        is_model = hasattr(model, "component_objects") or hasattr(model, "child_ctypes")
        kind = ModelFunction if callable(model) and not is_model else ParametricModel
        self.model = kind(model, first_stage)
        self._draw: Draw | None = None
        self._table: Table | None = None
        self._call = lru_cache(1)(self._call_draw)  # short stretches come from the same call
        if isinstance(scenarios, str | os.PathLike):
            members = model.component_data_objects(pyo.Param) if is_model else ()
            self._table = read_scenario_table(Path(scenarios), (p.name for p in members), *limits)
        elif callable(scenarios):
            self._draw = scenarios
        else:
            self._table = table_of(scenarios)

    @property
    def can_draw(self) -> bool:
        return self._draw is not None

    def __call__(self, sample: Sample | None) -> Source:
        if self._table is not None:
            require_no_sample(sample, "A table lists its scenarios")
            return self.model.source(self._table)
        if sample is None:
            raise InputError(
                "The scenarios are drawn by a function. Say how many, with sample=N or --sample N."
            )
        source = DrawnSource(self, sample)
        source.part(slice(0, 1))  # so that faults of the model show now
        return source

    def _table_of(self, rng: np.random.Generator, count: int) -> Table:
        assert self._draw is not None
        try:
            inspect.signature(self._draw).bind(rng, count)
        except TypeError:
            raise InputError(
                "A function for the scenarios is called as draw(rng, count), with a NumPy "
                "Generator and how many to return. Give it these two arguments."
            ) from None
        return table_of(self._draw(rng, count), "what draw returned", has_names=False)

    def _require_new_draws(self) -> None:
        """A function with a seed of its own would pass the same draws off as fresh ones."""
        rng = np.random.default_rng(0)
        before = rng.bit_generator.state
        one, other = (self._table_of(rng, 50).columns for _ in "12")
        is_unused = rng.bit_generator.state == before
        if is_unused and all(np.array_equal(one[key], other.get(key, ())) for key in one):
            raise InputError(
                "draw returns the same scenarios each time, so there are no fresh ones to "
                "validate on. Take its random numbers from the rng that it is given."
            )

    def drawn(self) -> Callable[[Sample], Source]:
        """For a run with a confidence."""
        if not self.can_draw:
            raise InputError(undrawable("A table lists its scenarios"))
        self._require_new_draws()
        return self

    def table(self, sample: Sample | None, own: slice = slice(None)) -> Table:
        if sample is None:
            assert self._table is not None
            return self._table
        wanted, parts = sample.numbers[own], []
        for start in range(wanted.start - wanted.start % DRAWS_A_CALL, wanted.stop, DRAWS_A_CALL):
            drawn = self._call(sample.seed, start, min(DRAWS_A_CALL, sample.numbers.stop - start))
            parts.append(drawn.part(slice(max(wanted.start - start, 0), wanted.stop - start)))
        return replace(parts[0].followed_by(parts[1:]), among=sample.size)

    def _call_draw(self, seed: int, start: int, count: int) -> Table:
        """Each call has a stream of its own, so that its draws do not depend on the others."""
        table = self._table_of(np.random.default_rng([seed, start // DRAWS_A_CALL]), count)
        if len(table.names) != count:
            raise InputError(
                f"draw returned {len(table.names):,} scenarios where {count:,} were asked for. "
                "Put them along the first axis."
            )
        if table.has_probabilities:
            raise InputError("Draws are equally likely. Leave the column probability out.")
        return replace(table, names=Sample(count, seed, start).names)


class SmpsScenarios:
    """An SMPS set, which is read once for all samples."""

    def __init__(self, path: Any, limits: tuple[int, float] = (MAX_SCENARIOS, MAX_FILE_SIZE)):
        self._set, self._most = read_smps_set(path, limits[1]), limits[0]

    @property
    def is_too_large(self) -> bool:
        """To be listed. It can still be drawn from."""
        return self._set.count > self._most

    def __call__(self, sample: Sample | None) -> Source:
        return self._set.source(self._most, sample)

    def drawn(self) -> Callable[[Sample], Source]:
        return self


@dataclass(frozen=True)
class DrawnSource:
    """It draws only the part that is asked for."""

    scenarios: TableScenarios
    sample: Sample

    @property
    def names(self) -> Numbered:
        return self.sample.names

    def part(self, own: slice) -> TableSource | RowSource:
        return self.scenarios.model.source(self.scenarios.table(self.sample, own))


def undrawable(reason: str) -> str:
    return (
        f"{reason}, and confidence needs fresh draws. Give a function draw(rng, count) as the "
        "scenarios. Or solve without it on some of them, and evaluate the plan on those that were "
        "held out, with sample=True."
    )


def require_no_sample(sample: Sample | None, reason: str) -> None:
    if sample is not None:
        raise InputError(
            f"{reason}, so none can be drawn. Leave out the sample, or give a function "
            "draw(rng, count) as the scenarios."
        )
