"""Numbers as a spreadsheet writes them, with a decimal point or comma and grouped digits."""

import re
from dataclasses import dataclass

from ..errors import InputError

_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


@dataclass(frozen=True)
class Cell:
    line: int
    text: str
    delimiter: str
    column: str = ""  # for messages, where its name is not unique


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(_plain(text)))


def _plain(text: str) -> str:
    return re.sub(r"(?<=\d)[\s'\u2019](?=\d{3})", "", text.replace("\u2212", "-"))


def read_numbers(origin: str, cells: dict[str, Cell]) -> dict[str, float]:
    """One cell that shows its decimal mark settles it for the others."""
    texts = {name: _plain(cell.text) for name, cell in cells.items()}
    marks = {mark for text in texts.values() if (mark := _decimal_mark(text))}
    values = {}
    for name, text in texts.items():
        cell = cells[name]
        where = f"{origin}, line {cell.line}: the value {cell.text!r} of {cell.column or name}"
        mark = _decimal_mark(text)
        if mark is None and (used := set(text) & set(".,")):
            # Only 1.234 and 1,234 are left. Each is a decimal where that is the file's custom.
            usual = {",": ".", ";": ","}.get(cell.delimiter)
            mark = next(iter(marks)) if len(marks) == 1 else usual if used == {usual} else None
            if mark is None:
                raise InputError(
                    f"{where} can be read in two ways. "
                    "Save it without grouping, and with four decimals."
                )
        mark = mark or "."
        whole = re.split(rf"[{mark}eE]", text)[0]
        is_grouped_well = _OTHER[mark] not in text or _THOUSANDS[_OTHER[mark]].fullmatch(whole)
        if not _NUMBER.fullmatch(text) or text.count(mark) > 1 or not is_grouped_well:
            raise InputError(f"{where} is not a number. Write it like 1234.5.")
        values[name] = float(text.replace(_OTHER[mark], "").replace(mark, "."))
    return values


def _decimal_mark(text: str) -> str | None:
    """None if the text does not show it."""
    used = [character for character in text if character in ".,"]
    if not used or (len(used) == 1 and _THOUSANDS[used[0]].fullmatch(text)):
        return None
    return _OTHER[used[0]] if len(used) > 1 and len(set(used)) == 1 else used[-1]
