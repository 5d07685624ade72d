"""An SMPS set's scenarios, built one at a time."""

import math
import os
import re
import warnings
from dataclasses import replace
from decimal import Decimal
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...problem import Legend, Program, Scenario, TreeNode, Vector
from ...problem.program import round_inwards
from . import core as core_file
from . import periods as time_file
from . import stoch as stoch_file
from .core import OBJECTIVE, Core, Key
from .files import find_files
from .periods import Periods
from .stoch import Realisation, Stoch
from .text import parse

MAX_SCENARIOS = 1_000_000
MAX_FILE_SIZE = 1024  # MiB


def read_smps(
    path: str | os.PathLike[str],
    max_scenarios: int = MAX_SCENARIOS,
    max_file_size: float = MAX_FILE_SIZE,
    sample: tuple[int, int] | None = None,
) -> "SmpsSource":
    """`sample` is a size and a seed, to draw the scenarios instead of listing them."""
    most = int(max_file_size * 2**20)
    files = find_files(Path(path), most)
    core = parse(files.core, most, core_file.HEADERS, core_file.read_core)
    periods = parse(files.time, most, time_file.HEADERS, partial(time_file.read_periods, core=core))
    read_stoch = partial(stoch_file.read_stoch, core=core, periods=periods)
    stoch = parse(files.stoch, most, stoch_file.HEADERS, read_stoch)
    count = math.prod(len(factor.realisations) for factor in stoch.factors)
    if count > max_scenarios and sample is None:
        shown = f"{count:,} ({Decimal(count):.3g})" if count < 10**30 else f"{Decimal(count):.3g}"
        raise InputError(
            f"{files.stoch} describes {shown} scenarios, and the limit is {max_scenarios:,}. "
            "Draw some of them with --sample, or raise --max-scenarios."
        )
    for note in [f"{files.core}: {note}" for note in core.notes] + stoch.notes:
        warnings.warn(note, stacklevel=2)
    if sample is not None and len(periods.names) > 2:
        raise InputError(
            f"{files.time} has {len(periods.names)} stages, and single scenarios drawn from a tree "
            "would each see their own future. Solve it without --sample."
        )
    return SmpsSource(core, periods, stoch, sample)


class SmpsSource:
    def __init__(self, core: Core, periods: Periods, stoch: Stoch, sample: tuple[int, int] | None):
        self._core, self._stoch = core, stoch
        self._column_names = tuple(core.columns)
        self._row_names = tuple(name for name, row in core.rows.items() if row >= 0)
        self._legend = Legend.of([kind_of(name) for name in self._column_names], {})
        self._stages = []
        for stage in range(len(periods.names) - 1):
            columns = np.flatnonzero(periods.of_column == stage).astype(np.int32)
            self._stages.append((tuple(self._column_names[c] for c in columns), columns))
        self._sample = sample
        if sample is not None:
            self.names = [f"seed{sample[1]}_draw{index}" for index in range(sample[0])]
            self._steps = [
                np.cumsum([r.probability for r in f.realisations]) for f in stoch.factors
            ]
        elif stoch.is_listed:
            self.names = [each.name for each in stoch.factors[0].realisations]
        else:
            count = math.prod(len(factor.realisations) for factor in stoch.factors)
            self.names = [f"scen{index}" for index in range(count)]
        self._index = {name: index for index, name in enumerate(self.names)}
        self._lay_out()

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
        self._core_matrix = self._matrix(self._arrays["entry"])

    def _locate(self, key: Key) -> tuple[str, int]:
        kind, row, column = key
        if kind == "entry":
            return ("cost", column) if row == OBJECTIVE else (kind, self._place[key])
        return kind, row if kind in ("rhs", "range") else column

    def _matrix(self, entries: Vector) -> sparse.csr_array:
        shape = (len(self._senses), len(self._integer))
        matrix = sparse.csr_array((entries, self._indices, self._starts), shape=shape, copy=True)
        matrix.eliminate_zeros()
        return matrix

    def build(self, name: str) -> Scenario:
        index = self._index[name]
        picks: list[int] = []
        if self._sample is not None:
            # A stream of its own for each draw, so that it is the same on any number of ranks.
            draws = np.random.default_rng([self._sample[1], index]).random(len(self._steps))
            pairs = zip(self._steps, draws, strict=True)
            picks = [
                int(np.searchsorted(steps, draw * steps[-1], "right")) for steps, draw in pairs
            ]
            return replace(self._combine(name, picks), probability=1 / self._sample[0])
        for factor in reversed(self._stoch.factors):
            index, pick = divmod(index, len(factor.realisations))
            picks.append(pick)
        return self._combine(name, picks[::-1])

    def _combine(self, name: str, picks: list[int]) -> Scenario:
        """The scenario in which each factor takes the realisation with that number."""
        factors = self._stoch.factors
        chosen = [factor.realisations[pick] for factor, pick in zip(factors, picks, strict=True)]
        path = []
        for stage, (variables, columns) in enumerate(self._stages):
            known = [str(pick) for f, pick in zip(factors, picks, strict=True) if f.period <= stage]
            unlisted = "_".join([f"stage{stage + 1}", *known]) if stage else "ROOT"
            node = chosen[0].path[stage] if self._stoch.is_listed else unlisted
            path.append(TreeNode(node, variables, columns))
        return Scenario(
            name,
            math.prod(realisation.probability for realisation in chosen),
            self._program(name, chosen),
            tuple(path),
            self._column_names,
            maximize=self._core.maximize,
            row_names=self._row_names,
            legend=self._legend,
        )

    def _program(self, name: str, chosen: list[Realisation]) -> Program:
        arrays = dict(self._arrays)
        for realisation in chosen:
            for key, (operation, value) in realisation.changes.items():
                array, place = self._locate(key)
                if arrays[array] is self._arrays[array]:
                    arrays[array] = arrays[array].copy()
                old = float(arrays[array][place])
                old = 0.0 if math.isnan(old) else old
                new = {"REPLACE": value, "ADD": old + value, "MULTIPLY": old * value}[operation]
                if math.isnan(new):
                    raise InputError(
                        f"In scenario {name}, {operation} meets an infinite {array} value. "
                        "Give the core file a finite one."
                    )
                arrays[array][place] = new
        same_matrix = arrays["entry"] is self._arrays["entry"]
        sign = -1.0 if self._core.maximize else 1.0
        return Program(
            -arrays["cost"] if self._core.maximize else arrays["cost"],
            self._core_matrix if same_matrix else self._matrix(arrays["entry"]),
            *_row_bounds(self._senses, arrays["rhs"][:-1], arrays["range"]),
            *round_inwards(arrays["lower"], arrays["upper"], self._integer),
            self._integer,
            -sign * float(arrays["rhs"][-1]),
        )


def kind_of(name: str) -> str:
    """MPS has no indices, so a name's start stands for its kind: ``x`` in ``x_1_2`` or ``x(a)``."""
    return re.split(r"[(\[]|_?\d", name, maxsplit=1)[0] or name


def _row_bounds(senses: np.ndarray, rhs: Vector, ranges: Vector) -> tuple[Vector, Vector]:
    span = np.where(np.isnan(ranges), np.where(senses == "E", 0.0, np.inf), abs(ranges))
    downwards = (senses == "L") | ((senses == "E") & (ranges < 0))
    start = np.where(np.isinf(span), 0.0, rhs)  # so that no infinity meets another
    return np.where(downwards, start - span, rhs), np.where(downwards, rhs, start + span)
