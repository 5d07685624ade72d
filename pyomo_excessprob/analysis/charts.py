"""The charts as plain data, for the report's SVG and for matplotlib alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from ..problem import Vector
from ..result import Result, ScenarioResult, event, noun
from .records import Frontier

COLOURS = ("#0b6e99", "#c4511a", "#4d8b31", "#6a51a3", "#a8327e", "#7a6a00", "#39434c")
_MOST_STEPS = 400


@dataclass(frozen=True)
class Series:
    label: str
    x: list[float]
    y: list[float]
    style: str = "steps"  # or "dots", "rings" or "boxes"


@dataclass(frozen=True)
class Chart:
    x_label: str
    y_label: str
    series: list[Series]
    thresholds: list[float] = field(default_factory=list)  # marked on the x axis


def losses(result: Result) -> tuple[Vector, Vector]:
    """Each scenario's cost in rising order, and its probability. A profit is negated."""
    sign = -1.0 if result.sense == "maximize" else 1.0
    costs = np.array([math.inf if s.cost is None else sign * s.cost for s in result.scenarios])
    order = np.argsort(costs, kind="stable")
    return costs[order], np.array([s.probability for s in result.scenarios])[order]


def _at_most(result: Result, levels: Vector) -> Vector:
    costs, probabilities = losses(result)
    return np.append(0.0, probabilities.cumsum())[np.searchsorted(costs, levels, "right")]


def dominates(one: Result, other: Result) -> bool:
    """In the first degree (7): at no level is `one` likelier to do worse. Equals dominate."""
    levels = losses(other)[0]
    noise = 1e-6 + 1e-8 * abs(levels)
    return bool((_at_most(one, levels + noise) >= _at_most(other, levels) - 1e-9).all())


def is_same_plan(one: Result, other: Result) -> bool:
    mine, theirs = one.first_stage, other.first_stage
    return mine.keys() == theirs.keys() and all(
        math.isclose(mine[name], theirs[name], rel_tol=1e-9, abs_tol=1e-9) for name in mine
    )


def have_same_scenarios(one: Result, other: Result) -> bool:
    mine, theirs = ([(str(s.name), s.probability) for s in each.scenarios] for each in (one, other))
    if one.checksum is None or other.checksum is None:
        return mine == theirs
    return mine == theirs and math.isclose(one.checksum, other.checksum, abs_tol=1e-6, rel_tol=1e-6)


def worst(result: Result, most: int = 10) -> list[ScenarioResult]:
    sign = -1.0 if result.sense == "maximize" else 1.0
    return sorted(result.scenarios, key=lambda s: -math.inf if s.cost is None else -sign * s.cost)[
        :most
    ]


def thresholds(results: Mapping[str, Result]) -> list[float]:
    risks = [risk for result in results.values() for risk in result.risks if risk.on_objective]
    return sorted({risk.threshold for risk in risks if risk.threshold is not None})


def distribution(results: Mapping[str, Result]) -> Chart:
    if len({result.sense for result in results.values()}) != 1:
        raise InputError("Give one or more results, all of costs or all of profits.")
    first = next(iter(results.values()))
    is_profit, series = first.sense == "maximize", []
    for label, result in results.items():
        costs = losses(result)[0]
        levels = np.unique(costs[np.isfinite(costs)])
        if len(levels) > _MOST_STEPS:
            levels = levels[np.linspace(0, len(levels) - 1, _MOST_STEPS).astype(int)]
        if len(levels):
            tail = np.append(100.0, 100 * np.maximum(1 - _at_most(result, levels), 0.0))
            if is_profit:
                x, y = np.append(-levels[-1], -levels[::-1]), tail[::-1]
            else:
                x, y = np.append(levels[0], levels), tail
            series.append(Series(label, x.tolist(), y.tolist()))
    side = "lower profit" if is_profit else "higher cost"
    return Chart(noun(first).capitalize(), f"Chance of a {side} (%)", series, thresholds(results))


def efficient_plans(
    frontier: Frontier, plans: Mapping[str, Result] | None = None, by_weights: bool = True
) -> Chart:
    """Of the `plans`, those whose probability is of the same event are marked."""
    if not frontier.points:
        raise InputError("The frontier has no points, so there is nothing to draw.")
    first, series = frontier.points[0], []
    dots = "picked by some weight" if by_weights else "the best plan at each risk"
    for label, style in ((dots, "dots"), ("picked by no weight", "rings")):
        pairs = zip(frontier.points, frontier.weights, strict=True)
        if points := [
            p for p, ends in pairs if (by_weights and ends is None) == (style == "rings")
        ]:
            chances = [100 * (point.excess_probability or 0.0) for point in points]
            series.append(Series(label, chances, [p.expected_cost or 0.0 for p in points], style))
    for label, plan in (plans or {}).items():
        mean, chance = plan.expected_cost, plan.excess_probability
        is_known = mean is not None and chance is not None
        if is_known and event(plan.risks[0], plan) == event(first.risks[0], first):
            series.append(Series(label, [100 * (chance or 0.0)], [mean or 0.0], "boxes"))
    return Chart(f"Chance of {event(first.risks[0], first)} (%)", f"Expected {noun(first)}", series)


def bounds_over_time(result: Result) -> Chart:
    series = []
    for label, key in (("best plan", "objective"), ("proven bound", "bound")):
        if entries := [entry for entry in result.history if entry[key] is not None]:
            series.append(Series(label, [e.seconds for e in entries], [e[key] for e in entries]))
    return Chart("Seconds", "Objective", series)
