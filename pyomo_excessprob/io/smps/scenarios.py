"""An SMPS set's scenarios, as arrays."""

import math
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...problem import Batch, Indices, Legend, Program, Scenario, Scenarios, TreeNode, Vector
from ...problem.program import round_inwards
from ...sample import MAX_SCENARIOS, Sample
from ...scenario_names import Numbered
from . import core as core_file
from . import periods as time_file
from . import stoch as stoch_file
from .core import OBJECTIVE, Core, Key
from .files import FileSet, find_files
from .periods import Periods
from .stoch import Realisation, Stoch
from .text import parse

MAX_FILE_SIZE = 1024  # MiB


def read_smps(
    path: str | os.PathLike[str],
    max_scenarios: int = MAX_SCENARIOS,
    max_file_size: float = MAX_FILE_SIZE,
    sample: Sample | None = None,
) -> "SmpsSource":
    """With a `sample`, the scenarios are drawn instead of listed."""
    return read_smps_set(path, max_file_size).source(max_scenarios, sample)


def read_smps_set(path: str | os.PathLike[str], max_file_size: float) -> "SmpsSet":
    most = int(max_file_size * 2**20)
    files = find_files(Path(path), most)
    core = parse(files.core, most, core_file.HEADERS, core_file.read_core)
    periods = parse(files.time, most, time_file.HEADERS, partial(time_file.read_periods, core=core))
    read_stoch = partial(stoch_file.read_stoch, core=core, periods=periods)
    stoch = parse(files.stoch, most, stoch_file.HEADERS, read_stoch)
    for note in [f"{files.core}: {note}" for note in core.notes] + stoch.notes:
        warnings.warn(note, stacklevel=2)
    return SmpsSet(files, core, periods, stoch)


@dataclass(frozen=True)
class SmpsSet:
    files: FileSet
    core: Core
    periods: Periods
    stoch: Stoch

    @property
    def count(self) -> int:
        return math.prod(len(factor.realisations) for factor in self.stoch.factors)

    def source(self, most: int, sample: Sample | None) -> "SmpsSource":
        if (count := self.count) > most and sample is None:
            short = f"{Decimal(count):.3g}"
            shown = f"{count:,} ({short})" if count < 10**30 else short
            raise InputError(
                f"{self.files.stoch} describes {shown} scenarios, and the limit is {most:,}. "
                "Draw some of them with --sample, or raise --max-scenarios."
            )
        if sample is not None and (stages := len(self.periods.names)) > 2:
            raise InputError(
                f"{self.files.time} has {stages} stages, and single scenarios drawn from a tree "
                "would each see their own future. Solve it without --sample or --confidence."
            )
        return SmpsSource(self.core, self.periods, self.stoch, sample)


class SmpsSource:
    def __init__(self, core: Core, periods: Periods, stoch: Stoch, sample: Sample | None):
        self._core, self._stoch = core, stoch
        self._column_names = tuple(core.columns)
        self._row_names = tuple(name for name, row in core.rows.items() if row >= 0)
        self._legend = Legend.of([kind_of(name) for name in self._column_names], {})
        self._stages = []
        for stage in range(len(periods.names) - 1):
            columns = np.flatnonzero(periods.of_column == stage).astype(np.int32)
            self._stages.append((tuple(self._column_names[c] for c in columns), columns))
        self._lay_out()
        self._sample = sample
        self.names: Sequence[str]
        if sample is not None:
            self.names = sample.names
        elif stoch.is_listed:
            self.names = [each.name for each in stoch.factors[0].realisations]
        else:
            count = math.prod(len(factor.realisations) for factor in stoch.factors)
            self.names = Numbered("scen", range(count))
        self._numbers = sample.numbers if sample else range(len(self.names))

    def part(self, own: slice) -> "SmpsSource":
        part = copy(self)
        part.names, part._numbers = self.names[own], self._numbers[own]
        return part

    def _lay_out(self) -> None:
        """The core's numbers as arrays, with a place for every entry that is ever random."""
        core, height, width = self._core, len(self._core.senses), len(self._core.columns)
        keys = set(core.numbers)
        for factor in self._stoch.factors:
            for realisation in factor.realisations:
                keys.update(realisation.changes)
        entries = sorted(key for key in keys if key[0] == "entry" and key[1] != OBJECTIVE)
        self._place = {key: place for place, key in enumerate(entries)}
        self._indices = np.array([column for _, _, column in entries], dtype=np.int32)
        rows = np.array([row for _, row, _ in entries], dtype=int)
        self._starts = np.searchsorted(rows, np.arange(height + 1)).astype(np.int32)
        self._senses = np.array(core.senses, dtype="U1")
        self._integer = np.isin(np.arange(width), list(core.integer))
        self._arrays = {
            "entry": np.zeros(len(entries)),
            "cost": np.zeros(width),
            "rhs": np.zeros(height + 1),  # the last is the objective's
            "range": np.full(height, np.nan),
            "lower": np.zeros(width),
            "upper": np.full(width, np.inf),
        }
        for key, value in core.numbers.items():
            array, place = self._locate(key)
            self._arrays[array][place] = value

    def _locate(self, key: Key) -> tuple[str, int]:
        kind, row, column = key
        if kind == "entry":
            return ("cost", column) if row == OBJECTIVE else (kind, self._place[key])
        return kind, row if kind in ("rhs", "range") else column

    def scenarios(self) -> Scenarios:
        picks = self._picks()
        probabilities = np.full(len(picks), 1 / self._sample.size if self._sample else 1.0)
        for factor, own in zip(() if self._sample else self._stoch.factors, picks.T, strict=False):
            probabilities *= np.array([each.probability for each in factor.realisations])[own]
        kind = Scenario(
            "",
            1.0,
            self._blank_program(),
            self._path(picks[0].tolist()),
            self._column_names,
            maximize=self._core.maximize,
            row_names=self._row_names,
            legend=self._legend,
        )
        batch = Batch(kind, self.names, probabilities, self._tables(picks)).settled()
        if len(kind.path) == 1:
            return Scenarios([batch])
        paths = map(self._path, picks.tolist())
        return Scenarios.of(replace(batch.member(at), path=path) for at, path in enumerate(paths))

    def _picks(self) -> Indices:
        """A row for each scenario, with the realisation that each factor takes."""
        factors = self._stoch.factors
        picks = np.empty((len(self._numbers), len(factors)), dtype=np.intp)
        if self._sample is None:
            rest = np.array(self._numbers)
            for factor, own in zip(factors[::-1], picks.T[::-1], strict=True):
                rest, own[:] = divmod(rest, len(factor.realisations))
            return picks
        draws = np.empty(picks.shape)
        for number, row in zip(self._numbers, draws, strict=True):
            # A stream of its own for each draw, so that it is the same on any number of ranks.
            np.random.default_rng([self._sample.seed, number]).random(out=row)
        for factor, own, drawn in zip(factors, picks.T, draws.T, strict=True):
            steps = np.cumsum([each.probability for each in factor.realisations])
            own[:] = np.searchsorted(steps, drawn * steps[-1], "right")
        return picks

    def _path(self, picks: list[int]) -> tuple[TreeNode, ...]:
        factors, path = self._stoch.factors, []
        for stage, (variables, columns) in enumerate(self._stages):
            if self._stoch.is_listed:
                node = factors[0].realisations[picks[0]].path[stage]
            else:
                known = [str(p) for f, p in zip(factors, picks, strict=True) if f.period <= stage]
                node = "_".join([f"stage{stage + 1}", *known]) if stage else "ROOT"
            path.append(TreeNode(node, variables, columns))
        return tuple(path)

    def _blank_program(self) -> Program:
        """The shape of every scenario's."""
        height, width = len(self._senses), len(self._integer)
        entries = self._arrays["entry"], self._indices, self._starts
        rows, columns = np.zeros(height), np.zeros(width)
        matrix = sparse.csr_array(entries, shape=(height, width))
        return Program(columns, matrix, rows, rows, columns, columns, self._integer)

    def _tables(self, picks: Indices) -> dict[str, Vector]:
        arrays = {name: array[None] for name, array in self._arrays.items()}
        are_copied: set[str] = set()
        for factor, own in zip(self._stoch.factors, picks.T, strict=True):
            order = np.argsort(own, kind="stable")
            taken, starts = np.unique(own[order], return_index=True)
            for pick, members in zip(taken.tolist(), np.split(order, starts[1:]), strict=True):
                for (name, operation), changes in self._changes(factor.realisations[pick]).items():
                    if name not in are_copied:
                        arrays[name] = np.tile(arrays[name], (len(picks), 1))
                        are_copied.add(name)
                    self._apply(arrays[name], name, members, operation, changes)
        sign, rhs = -1.0 if self._core.maximize else 1.0, arrays["rhs"]
        tables = {"cost": sign * arrays["cost"], "entries": arrays["entry"]}
        tables["offset"] = -sign * rhs[:, -1:]
        sides = _row_bounds(self._senses, rhs[:, :-1], arrays["range"])
        bounds = round_inwards(arrays["lower"], arrays["upper"], self._integer)
        names = ("row_lower", "row_upper", "lower", "upper")
        return tables | dict(zip(names, (*sides, *bounds), strict=True))

    def _changes(self, realisation: Realisation) -> dict[tuple[str, str], dict[int, float]]:
        """By array and operation, a value for each place."""
        changes: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
        for key, (operation, value) in realisation.changes.items():
            array, place = self._locate(key)
            changes[array, operation][place] = value
        return changes

    def _apply(
        self, table: Vector, name: str, members: Indices, operation: str, changes: dict[int, float]
    ) -> None:
        cells, new = (members[:, None], list(changes)), np.array(list(changes.values()))
        if operation != "REPLACE":
            old = np.where(np.isnan(table[cells]), 0.0, table[cells])
            with np.errstate(invalid="ignore", over="ignore"):
                new = old + new if operation == "ADD" else old * new
            if (is_bad := np.isnan(new).any(axis=1)).any():
                raise InputError(
                    f"In scenario {self.names[int(members[is_bad][0])]}, {operation} meets an "
                    f"infinite {name} value. Give the core file a finite one."
                )
        table[cells] = new


def kind_of(name: str) -> str:
    """MPS has no indices, so a name's start stands for its kind: ``x`` in ``x_1_2`` or ``x(a)``."""
    return re.split(r"[(\[]|_?\d", name, maxsplit=1)[0] or name


def _row_bounds(senses: np.ndarray, rhs: Vector, ranges: Vector) -> tuple[Vector, Vector]:
    span = np.where(np.isnan(ranges), np.where(senses == "E", 0.0, np.inf), abs(ranges))
    downwards = (senses == "L") | ((senses == "E") & (ranges < 0))
    start = np.where(np.isinf(span), 0.0, rhs)  # so that no infinity meets another
    return np.where(downwards, start - span, rhs), np.where(downwards, rhs, start + span)
