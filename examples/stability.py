"""How the sampled optimum closes in on the true one (the paper's Propositions 3.11 to 3.16).

    python stability.py stability.png

Order x at 1 a unit; each unit short of a demand that is uniform on [0, 100] costs 3. Then
E[cost] = x + 3 (100 - x)^2 / 200, and for x <= 90, P(cost > 90) = 1 - (2 x + 90) / 300.
With weight 30, the derivative of their sum vanishes at x = 220 / 3.
"""

import sys

import numpy as np
import pyomo.environ as pyo
from matplotlib.figure import Figure
from mpisppy.utils import sputils

from pyomo_excessprob import solve

THRESHOLD, WEIGHT, BEST_ORDER = 90, 30, 220 / 3


def true_probability(order):
    if order > THRESHOLD + 2e-6:
        return 1.0
    return 1 - (2 * order + THRESHOLD) / 300


def true_objective(order):
    return order + 3 * (100 - order) ** 2 / 200 + WEIGHT * true_probability(order)


def scenario_creator(name, demands):
    m = pyo.ConcreteModel(name)
    m.order = pyo.Var(bounds=(0, 100))
    m.short = pyo.Var(domain=pyo.NonNegativeReals)
    m.meet = pyo.Constraint(expr=m.order + m.short >= demands[int(name)])
    m.cost = pyo.Objective(expr=m.order + 3 * m.short)
    sputils.attach_root_node(m, m.order, [m.order])
    return m


def trial(size, seed):
    """The sampled optimum, its plan's true value, and by how much it understates the risk."""
    demands = np.random.default_rng([size, seed]).uniform(0, 100, size).tolist()
    names = [str(number) for number in range(size)]
    result = solve(
        scenario_creator, names, {"demands": demands}, threshold=THRESHOLD, weight=WEIGHT
    )
    order = result.first_stage["order"]
    optimism = true_probability(order) - result.excess_probability
    return result.objective, true_objective(order), 100 * optimism


def experiment(sizes, trials):
    """Indexed by size, trial, and the three figures of a trial."""
    return np.array([[trial(size, seed) for seed in range(trials)] for size in sizes])


def draw(sizes, figures, path):
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    for axes, column, label in (
        (left, 0, "sampled optimum"),
        (left, 1, "true value of its plan"),
        (right, 2, "true less in-sample"),
    ):
        axes.plot(sizes, figures[:, :, column].mean(axis=1), "o-", label=label)
        axes.fill_between(sizes, *np.quantile(figures[:, :, column], [0.1, 0.9], axis=1), alpha=0.2)
    left.axhline(true_objective(BEST_ORDER), color="black", linestyle="--", label="true optimum")
    right.axhline(0, color="black", linestyle="--")
    for axes, label in ((left, "objective"), (right, "probability (percentage points)")):
        axes.set(xscale="log", xlabel="scenarios", ylabel=label)
        axes.set_xticks(sizes, sizes, minor=False)
        axes.legend(frameon=False)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    sizes = [5, 15, 50, 150, 500]
    figures = experiment(sizes, trials=30)
    draw(sizes, figures, sys.argv[1] if len(sys.argv) > 1 else "stability.png")
    print("scenarios, true value over the optimum, understated probability (points)")
    for size, (_, value, optimism) in zip(sizes, figures.mean(axis=1), strict=True):
        print(f"{size:9} {value / true_objective(BEST_ORDER) - 1:8.2%} {optimism:8.1f}")
