"""The report's charts on matplotlib axes. Needs the extra ``plot``.

Each function draws on `ax`, or on new pyplot axes, and returns them.
"""

from collections.abc import Mapping
from typing import Any

from .analysis import charts
from .analysis.records import Frontier
from .result import Result, noun

try:
    from matplotlib import pyplot
except ImportError as error:
    raise ImportError(
        "Plots need matplotlib. Install this package with the extra [plot]."
    ) from error

__all__ = ["plot_bounds", "plot_distribution", "plot_frontier", "plot_worst_scenarios"]


def plot_distribution(results: Result | Mapping[str, Result], ax: Any = None) -> Any:
    """The chance of doing worse than each level, of one result or of several by their labels."""
    return _draw(
        charts.distribution(results if isinstance(results, Mapping) else {"plan": results}), ax
    )


def plot_frontier(frontier: Frontier, ax: Any = None) -> Any:
    return _draw(charts.efficient_plans(frontier), ax)


def plot_bounds(result: Result, ax: Any = None) -> Any:
    return _draw(charts.bounds_over_time(result), ax)


def plot_worst_scenarios(result: Result, ax: Any = None) -> Any:
    worst = [scenario for scenario in charts.worst(result) if scenario.cost is not None][::-1]
    ax = _draw(charts.Chart(noun(result).capitalize(), "", [], charts.thresholds({"": result})), ax)
    ax.barh(range(len(worst)), [scenario.cost for scenario in worst], color=charts.COLOURS[0])
    ax.set_yticks(range(len(worst)), [str(scenario.name) for scenario in worst], **_LITERALLY)
    return ax


_LITERALLY = {"parse_math": False, "usetex": False}  # a name with $ in it is no formula


def _draw(chart: charts.Chart, ax: Any) -> Any:
    ax = ax or pyplot.subplots(layout="constrained")[1]
    handles, labels = [], [series.label for series in chart.series]
    for place, series in enumerate(chart.series):
        look = {
            "steps": {"drawstyle": "steps-post"},
            "dots": {"linestyle": "", "marker": "o"},
            "rings": {"linestyle": "", "marker": "o", "markerfacecolor": "white"},
        }[series.style]
        handles += ax.plot(
            series.x, series.y, color=charts.COLOURS[place % len(charts.COLOURS)], **look
        )
    marks = [
        ax.axvline(level, color="black", linestyle="--", linewidth=1) for level in chart.thresholds
    ]
    handles, labels = handles + marks[:1], labels + ["threshold"] * bool(marks)
    ax.set_xlabel(chart.x_label, **_LITERALLY)
    ax.set_ylabel(chart.y_label, **_LITERALLY)
    if handles:
        legend = ax.legend(handles, ["."] * len(handles), edgecolor="grey")
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, **_LITERALLY)
    return ax
