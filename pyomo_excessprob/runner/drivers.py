"""What sets a plan's overruns apart: parts of the cost, and data of the table."""

from collections import defaultdict
from typing import Any

import numpy as np

from ..problem import Mask, Problem, Ragged, Vector
from ..result import Driver
from ..scenario_results import ScenarioArrays

_MOST = 5  # of each kind
_NOTABLE = 0.3  # standard deviations between the two groups' means of an input


Sums = dict[tuple[str, str], Vector]
"""By kind and name: the weighted sums in the good and the bad scenarios, and of the squares."""


def drivers_of(problem: Problem, solutions: Ragged, results: ScenarioArrays) -> list[Driver]:
    """All ranks call this together. `problem` and `solutions` are in the user's units."""
    is_bad = _bad_scenarios(results, -1.0 if problem.maximize else 1.0)
    sums = _sums_of(problem, solutions, is_bad[problem.own])
    return _largest(problem.comm.gather(sums), np.bincount(is_bad, results.probabilities, 2))


def _sums_of(problem: Problem, solutions: Ragged, is_bad: Mask) -> Sums:
    """Over this rank's scenarios."""
    sign = -1.0 if problem.maximize else 1.0
    weights = np.array([~is_bad, is_bad]) * problem.probabilities
    by_names: defaultdict[tuple[str, tuple[str, ...]], Any] = defaultdict(float)
    for batch, own in problem.scenarios.spans():
        if (legend := batch.kind.legend) is None:
            continue
        terms = batch.table("cost") * solutions[own].values.reshape(len(batch), -1)
        inputs = batch.kind.inputs if batch.inputs is None else batch.inputs
        found = {("cost", legend.components): sign * legend.totals(terms)}
        if inputs is not None:
            found["input", legend.inputs] = inputs.reshape(len(batch), len(legend.inputs))
        for key, values in found.items():
            finite = np.where(np.isfinite(values), values, np.nan)
            by_names[key] += np.vstack([weights[:, own] @ finite, batch.probabilities @ finite**2])
    sums: Sums = defaultdict(lambda: np.zeros(3))
    for (kind, names), columns in by_names.items():
        for name, column in zip(names, columns.T, strict=True):
            sums[kind, name] += column
    return dict(sums)


def _bad_scenarios(results: ScenarioArrays, sign: float) -> Mask:
    """Those that exceed. If none or all do, the worst tenth."""
    probabilities, exceeds = results.probabilities, np.any(results.exceeds[:, :1], axis=1)
    if probabilities[exceeds].any() and probabilities[~exceeds].any():
        return exceeds
    order = np.argsort(-sign * results.costs, kind="stable")
    is_bad = np.zeros(len(results), dtype=bool)
    is_bad[order] = probabilities[order].cumsum() - probabilities[order] < 0.1 - 1e-9
    return is_bad


def _largest(parts: list[Sums], masses: Any) -> list[Driver]:
    """Parts of the cost go by their difference, and inputs by that over their spread."""
    if not masses.all():
        return []
    totals: Sums = defaultdict(lambda: np.zeros(3))
    for part in parts:
        for key, sums in part.items():
            totals[key] += sums
    scored: dict[str, list[tuple[float, Driver]]] = {"cost": [], "input": []}
    for (kind, name), (good, bad, squares) in totals.items():
        driver = Driver(kind, name, float(bad / masses[1]), float(good / masses[0]))
        score = abs(driver.in_overruns - driver.otherwise)
        if not score > 1e-7 * (abs(driver.in_overruns) + abs(driver.otherwise)):
            continue
        if kind == "input":
            score /= max(squares - (good + bad) ** 2, 1e-300) ** 0.5
        if kind == "cost" or score >= _NOTABLE:
            scored[kind].append((score, driver))
    ranked = (sorted(each, key=lambda pair: -pair[0])[:_MOST] for each in scored.values())
    return [driver for each in ranked for _, driver in each]
