"""Figures and tables for people."""

from collections.abc import Iterable, Sequence
from html import escape

Rows = list[tuple[str, str]]


def number(value: float | None) -> str:
    return "-" if value is None else f"{value:.10g}"


def percent(value: float | None) -> str:
    return "-" if value is None else f"{100 * value:.4f}%" if value < 10 else ">1000%"


def aligned(rows: Rows) -> list[str]:
    width = max((len(label) for label, _ in rows), default=0)
    return [f"{label:<{width}}  {value}" for label, value in rows]


def html_table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row(cells, "td") for cells in rows)
    return f"<table>{row(heads, 'th') if heads else ''}{body}</table>"


def html_note(text: str) -> str:
    return f"<p>{escape(text)}</p>" if text else ""
