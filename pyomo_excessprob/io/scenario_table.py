"""A table of scenarios from a CSV file, as spreadsheets and pandas save it or people type it."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files import decode, read_bytes
from ..modeling.table import Table, distinct, name_columns
from .numerals import Cell, is_number, read_numbers
from .smps.scenarios import MAX_FILE_SIZE, MAX_SCENARIOS

_DELIMITERS = ",;\t|"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SUMMARY = re.compile(r"((grand|sub)[ -]?)?totals?|sum(me)?|gesamt|mean|average", re.IGNORECASE)
_WORDS = {"true": 1.0, "false": 0.0, "inf": np.inf, "-inf": -np.inf}
_EMPTY = ("", "nan", "na", "n/a", "#n/a", "null")

_Rows = list[tuple[int, list[str]]]  # each with its line


def read_scenario_table(
    path: Path,
    parameters: Iterable[str],
    max_scenarios: int = MAX_SCENARIOS,
    max_file_size: float = MAX_FILE_SIZE,
) -> Table:
    """`parameters` has names that the headings may hold, which tell the encoding."""
    data, origin = read_bytes(path, int(max_file_size * 2**20)), str(path)
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook. Save its sheet as CSV, or read it with pandas.")
    witnesses = {
        c for name in ([] if data.isascii() else parameters) for c in name if not c.isascii()
    }
    text = decode(data, {"\n", *witnesses}, any_code_page=bool(witnesses))
    delimiter, rows = _rows(origin, text.lstrip("\ufeff").rstrip("\x1a"), max_scenarios)
    heads = _mended(rows[0][1]) if rows else []
    body = [(line, cells) for line, cells in rows[1:] if cells != rows[0][1]]
    lines, columns = [line for line, _ in body], _columns(origin, heads, body)
    naming = name_columns([head for head, _ in columns])
    if any(not head for place, (head, _) in enumerate(columns) if place not in naming):
        raise InputError(
            f"In {path}, a column has no heading. Start the file with one row of headings, "
            "each the name of a parameter."
        )
    names = _names(origin, columns[naming[-1]][1], lines) if naming else range(len(body))
    columns = [column for place, column in enumerate(columns) if place not in naming]
    return Table(origin, names, distinct(_as_arrays(origin, columns, lines, delimiter), origin))


def _rows(origin: str, text: str, most: int) -> tuple[str, _Rows]:
    """The delimiter, and the rows that are neither empty nor a comment."""
    lines = io.StringIO(text, newline=None).readlines()
    is_aside = [bool(re.match(r'\s*"?(#(?![A-Z/0]+[!?]|N/A)|sep=.\s*$)', line)) for line in lines]
    lines = ["\n" if aside else line for line, aside in zip(lines, is_aside, strict=True)]
    header = next((line for line in lines if line.strip(f' \n"{_DELIMITERS}')), "")
    bare = re.sub(r'"[^"]*"|\[[^\]]*\]', "", header)
    if header and not set(bare) & set(_DELIMITERS):
        _require_no_title(origin, header, lines)
    # With one column, a comma in the rows below can only be part of a number.
    delimiter = max(_DELIMITERS, key=bare.count) if set(bare) & set(_DELIMITERS) else "\0"
    reader, rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True), []
    try:
        for cells in reader:
            is_one_gap = lines[reader.line_num - 1].strip() == '""'  # as pandas writes it
            if any(cells := [cell.strip() for cell in cells]) or is_one_gap:
                rows.append((reader.line_num, cells))
            if len(rows) > most + 1:
                raise InputError(
                    f"{origin} has more scenarios than the limit of {most:,}. "
                    "Use fewer, or raise --max-scenarios."
                )
    except csv.Error as error:
        raise InputError(
            f"{origin}, line {reader.line_num}, cannot be read ({error}). Check its quotes."
        ) from None
    return delimiter, rows


def _require_no_title(origin: str, header: str, lines: list[str]) -> None:
    """Below the heading of a single column, no line lists several words."""
    second = next((line for line in lines[lines.index(header) + 1 :] if line.strip()), "")
    if re.match(rf"[^{_DELIMITERS}]*[{_DELIMITERS}]\W*[^\W\d]{{2}}", second):
        raise InputError(
            f"{origin} starts with {header.strip()[:40]!r}, which looks like a title. "
            "Start the file with its headings."
        )


def _mended(heads: list[str]) -> list[str]:
    """People type ``demand[north,3]`` without quotes."""
    whole: list[str] = []
    for head in heads:
        if whole and whole[-1].count("[") > whole[-1].count("]"):
            whole[-1] += f",{head}"
        else:
            whole.append(head)
    return whole


def _columns(origin: str, heads: list[str], body: _Rows) -> list[tuple[str, list[str]]]:
    """Without those that are empty from top to bottom."""
    for line, cells in body:
        if any(cells[len(heads) :]):
            raise InputError(
                f"{origin}, line {line} has {len(cells)} cells, and the headings are {len(heads)}. "
                "Start the file with its headings, and quote a number that holds a comma."
            )
        cells += [""] * (len(heads) - len(cells))
    columns = [(head, [cells[at] for _, cells in body]) for at, head in enumerate(heads)]
    return [(head, cells) for head, cells in columns if head or any(cells)]


def _names(origin: str, cells: list[str], lines: list[int]) -> list[str | int]:
    for line, cell in zip(lines, cells, strict=True):
        if not cell:
            raise InputError(
                f"{origin}, line {line}: the scenario has no name. Give it one or, if this is no "
                "scenario, remove the line."
            )
    if cells and _SUMMARY.fullmatch(cells[-1]) and len(cells) > 1:
        raise InputError(
            f"{origin}, line {lines[-1]}: {cells[-1]!r} looks like a summary of the rows above. "
            "Remove that row or, if it is a scenario, rename it."
        )
    are_whole = all(re.fullmatch(r"0|[1-9]\d{0,17}", cell, re.ASCII) for cell in cells)
    return [int(cell) if are_whole else cell for cell in cells]


def _as_arrays(
    origin: str, columns: list[tuple[str, list[str]]], lines: list[int], delimiter: str
) -> list[tuple[str, np.ndarray]]:
    """A cell that is no number stays text, and an empty one becomes NaN."""
    texts = "\n".join("\n".join(cells) for _, cells in columns)
    if delimiter == "," and not re.search(r"[^-+.\deE\n]", texts, re.ASCII):
        with suppress(ValueError):  # most files end here, a hundred times sooner
            return [(head, _whole_if_written_so(cells, cells)) for head, cells in columns]
    found = dict(_numerals(columns, lines, "," if delimiter == "\0" else delimiter))
    read = read_numbers(origin, found).items()
    numbers = {text: value / (100 if text.endswith("%") else 1) for text, value in read}
    arrays = []
    for head, cells in columns:
        values = [
            numbers.get(c, np.nan if c.lower() in _EMPTY else _WORDS.get(c.lower(), c))
            for c in cells
        ]
        has_text = any(isinstance(value, str) for value in values)
        array = np.array(values, dtype=object) if has_text else _whole_if_written_so(values, cells)
        arrays.append((head, array))
    return arrays


def _numerals(
    columns: list[tuple[str, list[str]]], lines: list[int], delimiter: str
) -> Iterator[tuple[str, Cell]]:
    """Each distinct text that is a number, with its first cell."""
    seen: set[str] = set()
    for head, cells in columns:
        for line, text in zip(lines, cells, strict=True):
            if text not in seen and is_number(bare := text.removesuffix("%").strip()):
                yield text, Cell(line, bare, delimiter, head)
            seen.add(text)


def _whole_if_written_so(values: list, cells: list[str]) -> np.ndarray:
    """A function that builds the model may count with them."""
    numbers = np.array(values, dtype=float)
    is_whole = (numbers == numbers.round()).all() and (abs(numbers) < 2**53).all()
    return numbers.astype(int) if is_whole and "." not in "".join(cells) else numbers
