"""A chart as inline SVG, so that a report needs no plotting library and no network."""

import math
from html import escape

from ..charts import COLOURS, Chart, Series

_WIDTH, _HEIGHT = 640, 340
_LEFT, _RIGHT, _TOP, _BOTTOM = 104, 606, 28, 282
_SYMBOLS = {"steps": "&#9473;", "dots": "&#9679;", "rings": "&#9675;", "boxes": "&#9633;"}


def amount(value: float, digits: int = 6) -> str:
    """For people: grouped thousands, and no exponent at the sizes they meet."""
    if value == 0 or not 1e-4 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


class _Axis:
    def __init__(self, values: list[float], start: float, end: float):
        low, high = min(values), max(values)
        if high - low <= 1e-9 * (1 + abs(high)):
            low, high = low - 0.01 * (1 + abs(low)), high + 0.01 * (1 + abs(high))
        power = 10 ** math.floor(math.log10((high - low) / 5))
        step = next(power * size for size in (1, 2, 5, 10) if (high - low) / (power * size) <= 5)
        margin = 0.04 * (high - low)
        self._low, self._span = low - margin, high - low + 2 * margin
        self._start, self._end = start, end
        counts = range(math.ceil(self._low / step), math.floor((high + margin) / step) + 1)
        self.ticks = [count * step for count in counts]

    def __call__(self, value: float) -> str:
        return f"{self._start + (value - self._low) / self._span * (self._end - self._start):.1f}"

    def label(self, tick: float) -> str:
        largest = max(abs(each) for each in self.ticks)
        for size, letter in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
            if largest >= 10 * size and self._span >= size:
                return amount(tick / size, 9) + letter * (tick != 0)
        return amount(tick, 9)


def figure(chart: Chart) -> str:
    if not chart.series:
        return ""
    x = _Axis([v for series in chart.series for v in series.x] + chart.thresholds, _LEFT, _RIGHT)
    y = _Axis([v for series in chart.series for v in series.y], _BOTTOM, _TOP)
    parts = []
    for tick in y.ticks:
        parts.append(f'<path class="grid" d="M{_LEFT} {y(tick)}H{_RIGHT}"/>')
        parts.append(_text(_LEFT - 8, y(tick), y.label(tick), 'text-anchor="end" dy=".35em"'))
    for tick in x.ticks:
        parts.append(f'<path class="grid" d="M{x(tick)} {_TOP}V{_BOTTOM}"/>')
        parts.append(_text(x(tick), _BOTTOM + 22, x.label(tick)))
    parts.append(_text((_LEFT + _RIGHT) / 2, _HEIGHT - 8, chart.x_label))
    turned = 'text-anchor="middle" transform="rotate(-90)"'
    parts.append(_text(-(_TOP + _BOTTOM) / 2, 18, chart.y_label, turned))
    for level in chart.thresholds:
        parts.append(f'<path class="threshold" d="M{x(level)} {_TOP}V{_BOTTOM}"/>')
    if chart.thresholds:
        parts.append(_text(x(chart.thresholds[0]), _TOP - 8, "threshold"))
    legend = []
    for place, series in enumerate(chart.series):
        colour = COLOURS[place % len(COLOURS)]
        parts.append(_marks(series, colour, x, y))
        symbol = _SYMBOLS[series.style]
        legend.append(f'<span><b style="color:{colour}">{symbol}</b> {escape(series.label)}</span>')
    described = escape(f"{chart.y_label} against {chart.x_label}")
    return (
        f'<figure><svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{described}">'
        f"{''.join(parts)}</svg><figcaption>{' '.join(legend)}</figcaption></figure>"
    )


def _text(x: object, y: object, words: str, placing: str = 'text-anchor="middle"') -> str:
    return f'<text x="{x}" y="{y}" {placing}>{escape(words)}</text>'


def _marks(series: Series, colour: str, x: _Axis, y: _Axis) -> str:
    points = [(x(a), y(b)) for a, b in zip(series.x, series.y, strict=True)]
    pen = f'stroke="{colour}" stroke-width="2.5" stroke-linecap="round"'
    if series.style == "steps":
        steps = "".join(f"H{a}V{b}" for a, b in points)
        return f'<path fill="none" {pen} d="M{points[0][0]} {points[0][1]}{steps}"/>'
    if series.style == "boxes":
        outlines = "".join(f"M{a} {b}m-10 -10h20v20h-20z" for a, b in points)
        return f'<path fill="none" {pen} d="{outlines}"/>'
    fill = colour if series.style == "dots" else "white"
    return "".join(f'<circle cx="{a}" cy="{b}" r="5" fill="{fill}" {pen}/>' for a, b in points)
