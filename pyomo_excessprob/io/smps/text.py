"""From the bytes of an SMPS file to its sections and their fields."""

import io
import math
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from ...errors import InputError
from ...files import read_text
from ...tolerances import INFINITE

T = TypeVar("T")

_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eEdD]([+-]?\d+)|([+-]\d+))?", re.ASCII)
_PULP_SENSE = re.compile(r"\s*\*SENSE:[ \t]*(\w+)", re.IGNORECASE)
# A star that starts a line, or stars or a dollar sign between blanks; then the rest of the line.
_COMMENT = rb"[*$](?:(?<![^\r\n]\*)|(?<=\A\xef\xbb\xbf\*)|(?<=[ \t].)\**[ \t])[^\r\n\0]*"
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_FIXED_GAPS = ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49), (61, 72))
_UNSUPPORTED = frozenset(
    [
        "CHANCE",
        "CSECTION",
        "DISTRIB",
        "GENCONS",
        "ICC",
        "INDICATORS",
        "LAZYCONS",
        "LINTR",
        "NODES",
        "PLINQUAD",
        "PWLOBJ",
        "QCMATRIX",
        "QMATRIX",
        "QSECTION",
        "QUADOBJ",
        "ROBUST",
        "SETS",
        "SIMPLE",
        "SOS",
        "USERCUTS",
    ]
)


class LineError(InputError):
    def __init__(self, message: str, line: int = 0):
        super().__init__(message)
        self.line = line


@dataclass(slots=True)
class Line:
    path: Path
    position: int
    fields: list[str]
    is_header: bool

    @property
    def keyword(self) -> str:
        return self.fields[0].upper()

    def error(self, problem: str) -> LineError:
        shown = " ".join(self.fields)[:100]
        return LineError(f"{self.path}, line {self.position} ({shown!r}): {problem}", self.position)

    def expect(self, counts: Collection[int], layout: str) -> None:
        if len(self.fields) not in counts:
            raise self.error(f"expected {layout}. Correct the line.")

    def number(self, index: int, endless: bool = False) -> float:
        """With `endless`, 1e20 and more is infinity."""
        text = self.fields[index]
        if match := _NUMBER.fullmatch(text):
            value = float(f"{match[1]}e{match[2] or match[3] or 0}")
        elif text.lower() in ("inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"):
            value = float(text)
        else:
            raise self.error(f"{text[:40]!r} is not a number. Write it like 1234.5 or 1.2e3.")
        if abs(value) < INFINITE:
            return value
        if not endless:
            raise self.error(f"{text[:40]} is too large here. Give a number below 1e20.")
        return math.copysign(math.inf, value)


def parse(
    path: Path, most_bytes: int, headers: Collection[str], reader: Callable[[Iterator[Line]], T]
) -> T:
    """Read the file as free format; failing that, as fixed, whose names may hold spaces."""
    text = read_text(path, most_bytes, ("ENDATA", "endata", "\n"), _COMMENT)
    if not re.search(r"(?:^|[\r\n])[ \t]*ENDATA\b", text, re.IGNORECASE):
        raise InputError(
            f"{path} has no ENDATA line, so it is truncated or no SMPS file. Get a whole copy."
        )
    try:
        return reader(_lines(path, text, headers, fixed=False))
    except LineError as free:
        try:
            return reader(_lines(path, text, headers, fixed=True))
        except LineError as fixed:
            raise (fixed if fixed.line > free.line else free) from None


def _lines(path: Path, text: str, headers: Collection[str], fixed: bool) -> Iterator[Line]:
    ended = False
    if "OBJSENSE" in headers and (sense := _PULP_SENSE.match(text)):
        yield Line(path, 1, ["OBJSENSE", sense[1]], is_header=True)
    for position, raw in enumerate(io.StringIO(text, newline=None), start=1):
        fields = raw.rstrip("\x1a\0\n").split()
        if not fields or _is_comment(raw, fields):
            continue
        line = Line(path, position, fields, is_header=False)
        # Free format need not indent its data, and a vector is often called RHS.
        flush = not raw[0].isspace() and (len(fields) < 3 or not _NUMBER.fullmatch(fields[-1]))
        alone = len(fields) == 1
        if (flush or alone) and line.keyword in _UNSUPPORTED:
            raise line.error(
                f"the {line.keyword} section is not supported. "
                "Only linear models with discrete distributions can be read; reformulate it."
            )
        if ended:
            raise line.error("there is more after ENDATA. Remove it, or move it to its own file.")
        ended = line.keyword == "ENDATA" and (flush or alone)
        titled = not raw[0].isspace() and line.keyword in ("NAME", "TIME", "STOCH")
        line.is_header = (flush or alone or (titled and position < 3)) and line.keyword in headers
        if not line.is_header and not ended:
            line.fields = _fixed_fields(line, raw) if fixed else _without_comment(fields)
        if not ended:
            yield line


def _is_comment(raw: str, fields: list[str]) -> bool:
    """A name may start with a star. So an indented line is a comment only if it cannot be data."""
    return raw[0] == "*" or (not fields[0].strip("*") and not _NUMBER.fullmatch(fields[-1]))


def _without_comment(fields: list[str]) -> list[str]:
    for index in range(2, len(fields)):
        if fields[index] == "$":
            return fields[:index]
    return fields


def _fixed_fields(line: Line, raw: str) -> list[str]:
    fields = [field for start, end in _FIXED_FIELDS if (field := raw[start:end].strip())]
    if not fields or any(raw[start:end].strip() for start, end in _FIXED_GAPS):
        raise line.error(
            "a field is out of its columns. Align it, or take the spaces out of names."
        )
    return fields
