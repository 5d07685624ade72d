"""What a `StochasticProgram` gets its scenarios from, for each size and seed of a sample."""

import os
from collections.abc import Callable
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .errors import InputError
from .io.scenario_table import read_scenario_table
from .io.smps.scenarios import MAX_FILE_SIZE, MAX_SCENARIOS
from .modeling.table import Table, table_of
from .modeling.table_models import ModelFunction, ParametricModel
from .runner.building import Source

Sample = tuple[int, int]  # a size and a seed

_DRAWS_A_CALL = 10_000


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
        self._draw: Callable[[np.random.Generator, int], Any] | None = None
        self._table: Table | None = None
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
        return self.model.source(self.table(sample))

    def table(self, sample: Sample | None) -> Table:
        if self._table is not None:
            require_no_sample(sample, "A table lists its scenarios")
            return self._table
        if sample is None:
            raise InputError("The scenarios are drawn by a function. Say how many, with sample=N.")
        count, seed = sample
        # Each call has a stream of its own, so that its draws do not depend on the others.
        sizes = [min(_DRAWS_A_CALL, count - start) for start in range(0, count, _DRAWS_A_CALL)]
        first, *rest = (self._drawn(size, [seed, call]) for call, size in enumerate(sizes))
        return first.followed_by(rest, [f"seed{seed}_draw{index}" for index in range(count)])

    def _drawn(self, count: int, seed: list[int]) -> Table:
        assert self._draw is not None
        table = table_of(self._draw(np.random.default_rng(seed), count), "what draw returned")
        if len(table.names) != count:
            raise InputError(
                f"draw returned {len(table.names):,} scenarios where {count:,} were asked for. "
                "Put them along the first axis."
            )
        if table.has_probabilities:
            raise InputError("Draws are equally likely. Leave the column probability out.")
        return table


def require_no_sample(sample: Sample | None, reason: str) -> None:
    if sample is not None:
        raise InputError(
            f"{reason}, so none can be drawn. Leave out the sample, or give a function "
            "draw(rng, count) as the scenarios."
        )


def as_sample(count: Any, seed: Any) -> Sample:
    if not _is_whole(count) or not 1 <= count <= MAX_SCENARIOS:
        raise InputError(f"sample is {count!r}; give a whole number from 1 to {MAX_SCENARIOS:,}.")
    if not _is_whole(seed) or seed < 0:
        raise InputError(f"seed is {seed!r}; give a whole number from 0.")
    return int(count), int(seed)


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
