"""One program as free MPS, or in CPLEX's LP format. Every number keeps all its digits."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...problem import Mask, Vector

OBJECTIVE, RHS, BOUNDS = "objective", "RHS1", "BND1"
RESERVED = (OBJECTIVE, RHS, BOUNDS, "RHS", "MARKER", "SC")
_TERMS_A_LINE = 4


@dataclass(frozen=True, eq=False)
class Sheet:
    """A program with names, whose rows have one side each."""

    columns: Sequence[str]
    cost: Vector
    lower: Vector
    upper: Vector
    integer: Mask
    rows: Sequence[str]
    senses: Sequence[str]  # E, L or G
    sides: Vector
    matrix: sparse.csr_array  # a zero that it stores is written too
    maximize: bool = False
    offset: float = 0.0


def figure(value: float) -> str:
    return repr(float(np.clip(value, -1e30, 1e30)) + 0.0).removesuffix(".0")


def mps_lines(sheet: Sheet) -> Iterator[str]:
    yield "NAME excessprob FREE"
    if sheet.maximize:
        yield "OBJSENSE\n    MAX"
    yield f"ROWS\n N {OBJECTIVE}"
    yield from (f" {sense} {row}" for sense, row in zip(sheet.senses, sheet.rows, strict=True))
    yield "COLUMNS"
    matrix, is_whole = sheet.matrix.tocsc(), False
    for column, name in enumerate(sheet.columns):
        if sheet.integer[column] != is_whole:
            is_whole = not is_whole
            yield f"    MARKER 'MARKER' '{'INTORG' if is_whole else 'INTEND'}'"
        yield f"    {name} {OBJECTIVE} {figure(sheet.cost[column])}"
        for entry in range(matrix.indptr[column], matrix.indptr[column + 1]):
            yield f"    {name} {sheet.rows[matrix.indices[entry]]} {figure(matrix.data[entry])}"
    if is_whole:
        yield "    MARKER 'MARKER' 'INTEND'"
    yield "RHS"
    if sheet.offset:
        yield f"    {RHS} {OBJECTIVE} {figure(-sheet.offset)}"
    for row, side in zip(sheet.rows, sheet.sides, strict=True):
        yield f"    {RHS} {row} {figure(side)}"
    yield "BOUNDS"
    # Readers differ in their defaults, so both ends are always given.
    for name, low, high in zip(sheet.columns, sheet.lower, sheet.upper, strict=True):
        if low == -math.inf and high == math.inf:
            yield f" FR {BOUNDS} {name}"
            continue
        yield f" MI {BOUNDS} {name}" if low == -math.inf else f" LO {BOUNDS} {name} {figure(low)}"
        yield f" PL {BOUNDS} {name}" if high == math.inf else f" UP {BOUNDS} {name} {figure(high)}"
    yield "ENDATA"


def lp_lines(sheet: Sheet) -> Iterator[str]:
    """The offset must be in a column."""

    def terms(columns: Sequence[int], values: Sequence[float]) -> Iterator[str]:
        pairs = list(zip(columns, values, strict=True)) or [(0, 0.0)]
        words = [f"{'-' if v < 0 else '+'} {figure(abs(v))} {sheet.columns[c]}" for c, v in pairs]
        for start in range(0, len(words), _TERMS_A_LINE):
            yield "  " + " ".join(words[start : start + _TERMS_A_LINE])

    yield f"{'Maximize' if sheet.maximize else 'Minimize'}\n {OBJECTIVE}:"
    yield from terms(range(len(sheet.columns)), sheet.cost.tolist())
    yield "Subject To"
    matrix, signs = sheet.matrix, {"E": "=", "L": "<=", "G": ">="}
    for row, name in enumerate(sheet.rows):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        yield f" {name}:"
        yield from terms(matrix.indices[span].tolist(), matrix.data[span].tolist())
        yield f"  {signs[sheet.senses[row]]} {figure(sheet.sides[row])}"
    yield "Bounds"
    for name, low, high in zip(sheet.columns, sheet.lower, sheet.upper, strict=True):
        ends = (
            "-inf" if low == -math.inf else figure(low),
            "+inf" if high == math.inf else figure(high),
        )
        yield f" {ends[0]} <= {name} <= {ends[1]}"
    if sheet.integer.any():
        yield "General"
        yield from (
            f" {sheet.columns[column]}" for column in np.flatnonzero(sheet.integer).tolist()
        )
    yield "End"


def one_sided(lower: Vector, upper: Vector) -> list[tuple[int, str, str]]:
    """For rows whose bounds in several scenarios lie along the first axis, with NaN for no row.

    Returns each new row's old one, its sense, and an ending for its name.
    """
    is_equation = ((lower < upper) | (lower > upper)).sum(axis=0) == 0
    has_lower, has_upper = (np.isfinite(end).sum(axis=0) > 0 for end in (lower, upper))
    rows = []
    for row in range(lower.shape[1]):
        senses = "E" if is_equation[row] else "G" * int(has_lower[row]) + "L" * int(has_upper[row])
        endings = ("_lower", "_upper") if len(senses) == 2 else ("",)
        rows += [(row, sense, ending) for sense, ending in zip(senses, endings, strict=False)]
    return rows
