"""Special ordered sets, written with binaries: HiGHS has no such constraint."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..errors import InputError, some_of
from ..presolve.recourse_rules import Relaxation
from ..problem import Box, Program
from ..problem.first_stage import propagate
from ..solvers import governor

_FAINT = 1e-9  # the program is not scaled yet, and an LP may overlook a smaller entry


@dataclass(frozen=True)
class OrderedSet:
    """At most `level` of its columns are not zero, and they are neighbours."""

    name: str
    level: int
    columns: list[int]

    @property
    def windows(self) -> int:
        return len(self.columns) - self.level + 1


def with_binaries(
    program: Program, sets: list[OrderedSet], names: Sequence[str]
) -> tuple[Program, list[str], list[str]]:
    """One binary opens each window of neighbours. Also returns the new columns' and rows' names."""
    box = _bounds(program, sets, names)
    sides = ((1.0, program.upper, box.upper), (-1.0, program.lower, box.lower))
    entries: list[tuple[int, int, float]] = []
    upper: list[float] = []
    columns: list[str] = []
    rows: list[str] = []
    for each in sets:
        first = program.width + len(columns)
        columns += [f"{each.name}.window[{window}]" for window in range(each.windows)]
        entries += [(len(upper), first + window, 1.0) for window in range(each.windows)]
        upper.append(1.0)
        for place, column in enumerate(each.columns):
            windows = range(max(place - each.level + 1, 0), min(place + 1, each.windows))
            for sign, own, implied in sides:
                end = sign * implied[column]
                if end > 0 or sign * own[column] > 0:
                    entries += [(len(upper), column, sign)]
                    entries += [(len(upper), first + w, -end) for w in windows if end > 0]
                    upper.append(0.0)
        rows += [each.name] * (len(upper) - len(rows))
    wide = program.with_columns(np.zeros(len(columns)), 0.0, 1.0, integer=True)
    down, across, values = zip(*entries, strict=True)
    matrix = sparse.csr_array((values, (down, across)), shape=(len(upper), wide.width))
    return wide.with_rows(matrix, -math.inf, upper), columns, rows


def _bounds(program: Program, sets: list[OrderedSet], names: Sequence[str]) -> Box:
    """Those that the rows imply. Any will do for an infeasible scenario."""
    nothing = np.zeros(program.width)
    box = propagate(program, Box(program.lower, program.upper)) or Box(nothing, nothing)
    relaxation = None
    is_safe = abs(program.matrix.data).min(initial=1.0) >= _FAINT
    for each in sets:
        for sign, ends in ((1.0, box.upper), (-1.0, box.lower)):
            for column in (c for c in each.columns if is_safe and math.isinf(ends[c])):
                relaxation = relaxation or Relaxation(program)
                axis = sign * (np.arange(program.width) == column)
                far = 0.0 if relaxation.is_empty() else relaxation.highest(axis)
                ends[column] = sign * far * (1 + 1e-6)
        if endless := [names[c] for c in each.columns if math.isinf(box.upper[c] - box.lower[c])]:
            governor().raise_if_ending()
            raise InputError(
                f"The SOS constraint {each.name} has unbounded variables ({some_of(endless)}). "
                "Give them bounds."
            )
    return box
