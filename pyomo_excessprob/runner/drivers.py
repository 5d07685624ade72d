"""What sets a plan's overruns apart: parts of the cost, and data of the table."""

from collections import defaultdict

import numpy as np

from ..problem import Mask, Problem, Vector
from ..result import Driver, ScenarioResult

_MOST = 5  # of each kind
_NOTABLE = 0.3  # standard deviations between the two groups' means of an input


def drivers_of(
    problem: Problem, solutions: list[Vector], results: list[ScenarioResult]
) -> list[Driver]:
    """All ranks call this together. `problem` and `solutions` are in the user's units."""
    sign, probabilities = -1.0 if problem.maximize else 1.0, [s.probability for s in results]
    is_bad = _bad_scenarios(results, sign)
    masses = np.bincount(is_bad, probabilities, 2).astype(float)
    if not masses.all():
        return []
    # By kind and names: the weighted sums in the good and the bad scenarios, and of the squares.
    sums: dict[tuple[str, tuple[str, ...]], Vector] = {}
    for scenario, solution, bad in zip(
        problem.scenarios, solutions, is_bad[problem.own].tolist(), strict=True
    ):
        if (legend := scenario.legend) is None:
            continue
        parts = sign * legend.totals(scenario.program.cost * solution)
        found = {("cost", legend.components): parts, ("input", legend.inputs): scenario.inputs}
        for key, values in found.items():
            if values is not None:
                own = sums.setdefault(key, np.zeros((3, len(values))))
                finite = np.where(np.isfinite(values), values, np.nan)
                own[int(bad)] += scenario.probability * finite
                own[2] += scenario.probability * finite**2
    totals: defaultdict[tuple[str, str], Vector] = defaultdict(lambda: np.zeros(3))
    for (kind, names), own in problem.comm.concatenate(list(sums.items())):
        for name, column in zip(names, own.T, strict=True):
            totals[kind, name] += column
    return _largest(totals, masses)


def _bad_scenarios(results: list[ScenarioResult], sign: float) -> Mask:
    """Those that exceed. If none or all do, the worst tenth."""
    probabilities = np.array([scenario.probability for scenario in results])
    exceeds = np.array([any(scenario.exceeds[:1]) for scenario in results])
    if probabilities[exceeds].any() and probabilities[~exceeds].any():
        return exceeds
    order = np.argsort([-sign * (scenario.cost or 0.0) for scenario in results], kind="stable")
    is_bad = np.zeros(len(results), dtype=bool)
    is_bad[order] = probabilities[order].cumsum() - probabilities[order] < 0.1 - 1e-9
    return is_bad


def _largest(totals: dict[tuple[str, str], Vector], masses: Vector) -> list[Driver]:
    """Parts of the cost go by their difference, and inputs by that over their spread."""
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
