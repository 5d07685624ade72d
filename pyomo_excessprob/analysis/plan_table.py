"""A plan as a table: mpi-sppy's CSV files, and what spreadsheets and pandas save."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from ..errors import InputError, some_of
from ..files import decode
from ..io.numerals import Cell, is_number, read_numbers
from ..runner.solution_files import as_text

_DELIMITERS = ";\t|,"
_ANY_DELIMITER = re.compile(f"[{_DELIMITERS}]")
_MOST_WITNESSES, _MOST_TITLES = 200, 10


def _any_of(words: str) -> re.Pattern[str]:
    """Also with a unit in brackets."""
    return re.compile(rf"({'|'.join(words.split())})\s*(\(.*\)|\[.*\]|:)?", re.IGNORECASE)


_NAME = _any_of(r"(var(iable)?[\s_]?)?names? var(iable)?s?")
_VALUE = _any_of(
    r"(optimal[\s_])?values? val wert valeur valore? waarde wartość значение 値 值 값 "
    "plan planned order volume count level solution amount quantity qty menge quantité cantidad"
)
_BOUND = _any_of(r"(lower|upper|lo|up)([\s_]?(bound|limit))? [lu]b min(imum)? max(imum)? bounds?")
_REMARK = _any_of(
    "units? notes? comments? remarks? description node(_name)? einheit bemerkung kommentar unité"
)
_TOTAL = re.compile(r"((grand |sub-?)?totals?|sum|summe|gesamt)([ :].*)?", re.IGNORECASE)
_ROOT = re.compile(r'\s*"?ROOT"?\s*[;\t|,]')
_LATER_NODE = re.compile(r"ROOT(_\d+)+")


@dataclass(frozen=True)
class _Row:
    line: int
    delimiter: str
    cells: list[str]
    at: int  # the cell with the variable's name


def read_table(origin: str, data: bytes, names: set[str]) -> dict[str, float]:
    """The value is in the column that the header names. With no header, it follows the name."""
    lines = re.split(r"\r\n|\r|\n", _text(data, names))
    table = _Table(origin, names)
    return read_numbers(origin, table.across(lines) or table.down(lines))


def _text(data: bytes, names: set[str]) -> str:
    """A name for each letter beyond ASCII tells the code page."""
    witnesses = {c: name for name in sorted(names) for c in name if not c.isascii()}
    expected = ["\n", *sorted(names)[:3], *list(witnesses.values())[:_MOST_WITNESSES]]
    return decode(data, set(expected), any_code_page=bool(witnesses))


def _cells(line: str, delimiter: str) -> list[str]:
    with suppress(csv.Error):
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [line]


def _filled(lines: list[str]) -> Iterator[tuple[int, str]]:
    numbered = enumerate(lines, start=1)
    return ((number, line) for number, line in numbered if line.strip(' \t,;|"\xa0\x1a'))


class _Table:
    def __init__(self, origin: str, names: set[str]):
        self._origin, self._example = origin, min(names, default="x")
        # By their spellings: as our own files guard them, with accents apart, and as they are.
        spellings: tuple[Callable[[str], str], ...]
        spellings = (as_text, partial(unicodedata.normalize, "NFD"), str)
        self._names = {spelt(name): name for spelt in spellings for name in names}
        self._widest = max((len(_ANY_DELIMITER.split(name)) for name in names), default=1)
        self._titles: list[str] = []  # the lines above the first value

    def across(self, lines: list[str]) -> dict[str, Cell]:
        """A line of names above one line of values, perhaps after pandas' index."""
        filled = list(_filled(lines))
        for delimiter in _DELIMITERS if len(filled) == 2 else ():
            heads, texts = ([c.strip() for c in _cells(line, delimiter)] for _, line in filled)
            named = [head for head in heads if head]
            is_plan = len(heads) == len(texts) and set(named) <= self._names.keys()
            if is_plan and len(set(named)) == len(named) and not set(texts) & self._names.keys():
                pairs = zip(heads, texts, strict=True)
                return {self._names[h]: Cell(filled[1][0], t, delimiter) for h, t in pairs if h}
        return {}

    def down(self, lines: list[str]) -> dict[str, Cell]:
        """A line for each variable."""
        values: dict[str, Cell] = {}
        is_tree = "ROOT" not in self._names and any(map(_ROOT.match, lines))
        for number, line in _filled(lines):
            row = next(filter(None, (self._split(number, line, d) for d in _DELIMITERS)), None)
            if self._is_of_a_later_node(line, row, is_tree):
                continue
            if row is None or (line.lstrip().startswith("#") and row.at > 0):
                if not values:
                    self._titles.append(line)
                elif not self._is_aside(line):
                    raise InputError(
                        f"{self._origin}, line {number} ({line.strip()[:60]!r}): expected a "
                        f"first-stage variable, such as {self._example}, and its value. "
                        "Correct the line, or remove it."
                    )
            elif not values and _is_header(row.cells):  # a variable may be called "name"
                self._titles.append(line)
            else:
                name, cell = row.cells[row.at], Cell(number, self._value(row), row.delimiter)
                if values.setdefault(name, cell).text != cell.text:
                    raise InputError(
                        f"{self._origin}, line {number}: {name} has a second value. Keep one."
                    )
        if self._names and not values:
            raise InputError(
                f"{self._origin} has no line with a first-stage variable, such as {self._example}, "
                "and one number. Save two columns: names and values."
            )
        return values

    def _split(self, number: int, line: str, delimiter: str) -> _Row | None:
        """mpi-sppy quotes nothing and names may hold commas, so the names tell where cells end."""
        if delimiter not in line:
            return None
        head, _, last = line.rpartition(delimiter)
        for node, name in (([], head), (["ROOT"], head.removeprefix("ROOT, "))):
            if name in self._names and is_number(last.strip()):
                return _Row(number, delimiter, [*node, self._names[name], last.strip()], len(node))
        fields = _cells(line, delimiter)
        cells, rows = [field.strip() for field in fields], []
        for start in range(len(fields)):
            for end in range(start + 1, min(start + self._widest, len(fields)) + 1):
                name = delimiter.join(fields[start:end]).strip()
                # A spreadsheet cuts x[1,a] in two, and may save it as x[1;a].
                mended = re.sub(r",\s+", ",", ",".join(cells[start:end]))
                if known := self._names.get(name) or self._names.get(mended):
                    whole = [*cells[:start], known, *cells[end:]]
                    rows.append(_Row(number, delimiter, whole, start))
        # A unit or an index can look like a name.
        headed = (row for row in rows if _NAME.fullmatch(_at(self._header(row), row.at)))
        return next(headed, rows[0]) if len(rows) > 1 else next(iter(rows), None)

    def _is_of_a_later_node(self, line: str, row: _Row | None, is_tree: bool) -> bool:
        if row is None:
            cells = [cell.strip(' "') for cell in _ANY_DELIMITER.split(line)]
            is_other = is_tree and len(cells) > 2 and "ROOT" not in cells and is_number(cells[-1])
        else:
            cells = row.cells[: row.at]
            is_other = is_tree and any(cells) and "ROOT" not in cells
        return is_other or any(map(_LATER_NODE.fullmatch, cells))

    def _is_aside(self, line: str) -> bool:
        """A comment, a total, or the header again."""
        cells = (cell.strip(' "') for cell in _ANY_DELIMITER.split(line))
        is_comment = line.lstrip().startswith("#")
        return is_comment or line in self._titles or any(map(_TOTAL.fullmatch, cells))

    def _header(self, row: _Row) -> list[str]:
        """The last title that names a column of values, or else the last that fits the row."""
        fitting: list[str] = []
        for title in reversed(self._titles[-_MOST_TITLES:]):
            heads = [cell.strip() for cell in _cells(title.lstrip("# "), row.delimiter)]
            others = [head for column, head in enumerate(heads) if column != row.at]
            if _is_header(others) and not _is_header([_at(heads, row.at)]):
                return heads
            fits = len(heads) == len(row.cells) or _NAME.fullmatch(_at(heads, row.at))
            if fits and any(others) and not title.lstrip().startswith("#"):
                fitting = fitting or heads
        return fitting

    def _value(self, row: _Row) -> str:
        heads = self._header(row)
        if not heads:
            return self._beside_the_name(row)
        if any(map(is_number, row.cells[len(heads) :])):
            raise InputError(
                f"{self._origin}, line {row.line} has more numbers than the header has columns. "
                "Head each column, and quote a value that holds a comma."
            )
        others = {column: head for column, head in enumerate(heads) if column != row.at}
        open_columns = [
            column
            for column, head in others.items()
            if not _REMARK.fullmatch(head) and (head or (column and _at(row.cells, column)))
        ]
        columns = (
            [column for column, head in others.items() if _VALUE.fullmatch(head)]
            or open_columns
            or list(others)
        )
        if len(columns) != 1 or _BOUND.fullmatch(heads[columns[0]]):
            raise InputError(
                f"In {self._origin}, the header ({some_of(filter(None, heads))}) does not tell "
                "which column is the plan. Keep only that one beside the names, as 'value'."
            )
        return _at(row.cells, columns[0])

    def _beside_the_name(self, row: _Row) -> str:
        if len(row.cells) == 2:
            return row.cells[1 - row.at]
        rest = row.cells[: row.at] + row.cells[row.at + 2 :]
        if any(re.match(r"[+-]?[.,]?\d", cell) for cell in rest):
            raise InputError(
                f"{self._origin} has no line with headings, and line {row.line} is not a name and "
                "one number. Add a header that calls the plan's column 'value'."
            )
        return _at(row.cells, row.at + 1)


def _is_header(cells: list[str]) -> bool:
    heads_values = any(_VALUE.fullmatch(cell) for cell in cells)
    return heads_values and not any(map(is_number, cells))


def _at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""
