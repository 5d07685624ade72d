"""Seeded models whose scenarios a measure or a cap ties together, and their optima.

A measure is its class's name and its arguments, for a cost. This shares no code with the package.
"""

import math
import random
from itertools import combinations, product

import enumeration
import linear_recourse
import numpy as np
import random_models
from enumeration import dot
from random_models import Term
from scipy.optimize import linprog

NAMES = ("CVaR", "ValueAtRisk", "ExpectedExcess", "WorstCase", "Semideviation")


def measure_of(name, arguments, costs, chances):
    """From the definitions."""
    pairs = sorted((cost, p) for cost, p in zip(costs, chances, strict=True) if p > 0)
    if name == "WorstCase":
        return pairs[-1][0]
    if name == "ValueAtRisk":
        return next(
            t for t, _ in pairs if sum(p for c, p in pairs if c <= t) >= arguments[0] - 1e-9
        )
    if name == "CVaR":
        left, total = 1 - arguments[0], 0.0
        for cost, p in reversed(pairs):
            total, left = total + min(p, left) * cost, left - min(p, left)
        return total / (1 - arguments[0])
    level = arguments[0] if name == "ExpectedExcess" else sum(p * c for c, p in pairs)
    return sum(p * max(cost - level, 0) for cost, p in pairs)


def _with_chances(instance, rng):
    """Some have a scenario of probability 0. Returns sums that some scenarios have exactly."""
    if len(instance.cases) > 2 and rng.random() < 0.3:
        instance.cases[1].probability += instance.cases[0].probability
        instance.cases[0].probability = 0.0
    chances = [case.probability for case in instance.cases if case.probability]
    return [sum(rng.sample(chances, rng.randint(1, max(len(chances) // 2, 1)))) for _ in range(2)]


def _measures(instance, names, rng, atoms, usual):
    if "Semideviation" in names:
        instance.mean_weight = rng.choice([1, 0.5])
    weight, alpha = rng.choice([0.5, 2]), rng.choice([1 - atoms[0], 1 - atoms[1], 0.6, 0.9])
    arguments = {
        "CVaR": (alpha, weight),
        "ValueAtRisk": (alpha, weight),
        "ExpectedExcess": (usual, 3 * weight),
        "WorstCase": (weight,),
        "Semideviation": (0.5,),
    }
    return [(name, arguments[name]) for name in names]


def draw_integer(seed, names=(), caps=0, continuous=False):
    """Integer recourse, with so many caps on other expressions. Also returns the measures."""
    rng = random.Random(f"{seed}{names}{caps}")
    # With one first-stage cost for all, a measure adds no breakpoint but its own threshold.
    instance = random_models.draw(3 * seed + 1 if continuous else seed, continuous, 4)
    atoms = _with_chances(instance, rng)
    instance.terms = instance.terms[: rng.choice([0, 1, 3])]
    measures = _measures(instance, names, rng, atoms, usual := rng.randint(-10, 15))
    if continuous:
        instance.terms.append(Term(usual, 0))
    for atom in atoms[:caps]:
        first = (
            [0] * instance.first
            if continuous
            else [rng.randint(-1, 1) for _ in range(instance.first)]
        )
        expression = first + [rng.randint(-1, 2) for _ in instance.tops[instance.first :]]
        cap = rng.choice([atom, atom, 0.5, 0.0])
        instance.terms.insert(0, Term(rng.randint(0, 3), rng.choice([0, 0, 6]), expression, cap))
    for term in instance.terms:
        if term.expression is None and rng.random() < 0.25:
            term.threshold, term.cap = term.threshold + 10, rng.choice([*atoms, 0.7])
    if not names:
        instance.mean_weight = instance.mean_weight or 1
    return instance, measures


def _exceeds(term, case, z):
    level = (
        dot(case.costs, z) + case.constant if term.expression is None else dot(term.expression, z)
    )
    return level > term.threshold + 1e-6 + 1e-8 * abs(term.threshold)


def _choices(instance, case, plan):
    """The lowest cost for each pattern of excesses."""
    best = {}
    for recourse in enumeration.recourses(instance):
        z = (*plan, *recourse)
        if all(dot(row, z) <= end + 1e-6 for row, end in zip(case.rows, case.ends, strict=True)):
            over = tuple(_exceeds(term, case, z) for term in instance.terms)
            best[over] = min(best.get(over, math.inf), dot(case.costs, z) + case.constant)
    return [
        (over, cost)
        for over, cost in best.items()
        if not any(o != over and c <= cost and all(np.less_equal(o, over)) for o, c in best.items())
    ]


def value(instance, measures, plan):
    chances, best = [case.probability for case in instance.cases], math.inf
    for picks in product(*(_choices(instance, case, plan) for case in instance.cases)):
        costs = [cost for _, cost in picks]
        total = instance.mean_weight * dot(chances, costs)
        total += sum(a[-1] * measure_of(name, a, costs, chances) for name, a in measures)
        for k, term in enumerate(instance.terms):
            chance = dot(chances, [over[k] for over, _ in picks])
            total += (
                term.weight * chance if term.cap is None or chance <= term.cap + 1e-9 else math.inf
            )
        best = min(best, total)
    return best


def integer_optimum(instance, measures):
    return min(value(instance, measures, plan) for plan in enumeration.plans(instance))


def draw_linear(seed, names=(), caps=0):
    """Continuous recourse. A cap limits what one of its two sources may supply."""
    rng, (instance, _) = random.Random(f"{seed}{names}{caps}"), linear_recourse.draw(seed)
    instance.cases = instance.cases[:4]
    total = sum(case.probability for case in instance.cases)
    for case in instance.cases:
        case.probability /= total
    atoms, usual = _with_chances(instance, rng), instance.terms[0].threshold
    instance.terms = [
        Term(rng.randint(0, 2), rng.choice([0, 0, 4]), [0, 0, 0, k == 0, k == 1], atom)
        for k, atom in enumerate(atoms[:caps])
    ]
    for term in instance.terms:
        term.expression = list(map(int, term.expression))
    if not names:
        instance.mean_weight = instance.mean_weight or 1
    return instance, _measures(instance, names, rng, atoms, usual)


def _sets(chances, most):
    everyone = range(len(chances))
    subsets = (s for size in range(len(chances) + 1) for s in combinations(everyone, size))
    return [s for s in subsets if sum(chances[i] for i in s) <= most + 1e-9]


def linear_optimum(instance, measures):
    """One LP for each choice of the scenarios that go free. Their whole variables are scipy's."""
    chances = [case.probability for case in instance.cases]
    most = [term.cap for term in instance.terms]
    most += [1 - arguments[0] for name, arguments in measures if name == "ValueAtRisk"]
    return min(
        _least(instance, measures, free) for free in product(*(_sets(chances, m) for m in most))
    )


def _least(instance, measures, free):
    count, chances = len(instance.cases), np.array([case.probability for case in instance.cases])
    # The columns: the first stage, each recourse, a 1, and each measure's level and excesses.
    one = 3 + 2 * count
    unit = np.eye(one + 1 + len(measures) * (1 + count))
    rows, ends, costs, paid = [], [], [], 0.0
    for s, case in enumerate(instance.cases):
        own = unit[[0, 1, 2, 3 + 2 * s, 4 + 2 * s]]
        costs.append(case.costs @ own + case.constant * unit[one])
        rows, ends = rows + [row @ own for row in case.rows], ends + case.ends
        for term, let_go in zip(instance.terms, free, strict=False):
            paid += term.weight * case.probability * (s in let_go)
            if s not in let_go:
                rows, ends = [*rows, term.expression @ own], [*ends, term.threshold]
    objective = instance.mean_weight * (mean := chances @ costs)
    for k, (name, arguments) in enumerate(measures):
        variable, *excesses = unit[one + 1 + k * (1 + count) :][: 1 + count]
        level = {"ExpectedExcess": arguments[0] * unit[one], "Semideviation": mean}.get(
            name, variable
        )
        rate = {
            "CVaR": 1 / (1 - arguments[0]) if name == "CVaR" else 0,
            "ExpectedExcess": 1,
            "Semideviation": 1,
        }.get(name, 0)
        objective = objective + arguments[-1] * (
            (level is variable) * level + rate * chances @ excesses
        )
        for s in np.flatnonzero(chances):
            if name != "ValueAtRisk" or s not in free[-1]:
                rows, ends = [*rows, costs[s] - level - bool(rate) * excesses[s]], [*ends, 0]
    tops = instance.tops[:3] + instance.tops[3:] * count
    bounds = (
        [(0, top) for top in tops]
        + [(1, 1)]
        + ([(None, None)] + [(0, None)] * count) * len(measures)
    )
    whole = np.array([i < 3 and i not in instance.continuous for i in range(len(unit))])
    found = linprog(
        objective, rows, ends, bounds=bounds, integrality=whole, options={"mip_rel_gap": 0}
    )
    return found.fun + paid if found.status == 0 else math.inf
