"""One small model, and the plan that each measure of risk picks for it. Needs the extra [plot].

A town stocks road salt before the winter at 10 a ton. What it runs short costs 25 a ton. The 200
winters are made up: most are mild, and a few are very hard.
"""

import sys

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils import sputils

from pyomo_excessprob import (
    CVaR,
    ExpectedExcess,
    Semideviation,
    ValueAtRisk,
    WorstCase,
    plots,
    solve,
)

NEEDS = np.random.default_rng(1).lognormal(4.5, 0.5, 200).round()
BUDGET = 2000
CHOICES = {
    "the mean alone": {},
    "probability of excess": {"weight": 10_000},
    "value at risk": {"measures": [ValueAtRisk(alpha=0.9, weight=2)]},
    "CVaR": {"measures": [CVaR(alpha=0.95, weight=1)]},
    "expected excess": {"measures": [ExpectedExcess(threshold=BUDGET, weight=2)]},
    "semideviation": {"measures": [Semideviation(weight=1)]},
    "worst case": {"measures": [WorstCase(weight=2)]},
}


def winter(number):
    m = pyo.ConcreteModel()
    m.stock = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 500))
    m.short = pyo.Var(domain=pyo.NonNegativeReals)
    m.meet = pyo.Constraint(expr=m.stock + m.short >= NEEDS[number])
    m.cost = pyo.Objective(expr=10 * m.stock + 25 * m.short)
    sputils.attach_root_node(m, 10 * m.stock, [m.stock])
    return m


def main(picture="measures.png"):
    results = {}
    print("| objective | stock | mean | over budget | worst case |\n" + "| --- " * 5 + "|")
    for label, choice in CHOICES.items():
        result = solve(winter, range(len(NEEDS)), **{"threshold": BUDGET, "weight": 0} | choice)
        results[label], worst = result, max(scenario.cost for scenario in result.scenarios)
        figures = f"{result.expected_cost:,.0f} | {result.excess_probability:.1%} | {worst:,.0f}"
        print(f"| {label} | {result.first_stage['stock']:.0f} | {figures} |")
    axes = plots.plot_distribution(results)
    axes.set(yscale="log", ylim=(0.4, 110))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
