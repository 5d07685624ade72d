"""Seeded models with continuous recourse, and their optima by enumeration.

Every choice of the integers, and of the thresholds that each scenario keeps, leaves one LP for
scipy. Like `enumeration`, this shares no code with the package.
"""

import math
import random
from itertools import product

import numpy as np
from random_models import Case, Instance, Term
from scipy.optimize import linprog

KINDS = ("continuous", "mixed", "integer")


def draw(seed):
    """Capacities are bought for uncertain needs, and two dearer sources make up the rest.

    Also returns a cap on the first term's probability, or None.
    """
    rng, kind = random.Random(seed), KINDS[seed % 3]
    whole = {"continuous": set(), "mixed": {0}, "integer": {0, 1, 2}}[kind]
    tops = [1 if kind == "mixed" else 3, 3, 4, *[rng.choice([4, 30])] * 2]
    has_two_terms = rng.random() < 0.3
    shares = [rng.randint(1, 4) for _ in range(4 if has_two_terms else 6)]
    first_costs, cases = [rng.randint(2, 7) for _ in range(3)], []
    for share in shares:
        rows = [[-rng.randint(0, 4) for _ in range(3)] + last for last in ([-1, 0], [0, -1])]
        costs = [*first_costs, rng.randint(1, 6), rng.randint(1, 6)]
        ends = [-rng.randint(2, 11) for _ in rows]
        rows, ends = [*rows, [1, 1, 1, 0, 0]], [*ends, 6]
        cases.append(Case(share / sum(shares), costs, rng.choice([0, 0, 5]), rows, ends))
    instance = Instance(3, tops, set(range(5)) - whole, cases, maximize=rng.random() < 0.4)
    instance.mean_weight = rng.choice([1, 1, 1, 0.5, 0])
    usual = sorted(min(cost(instance, case, (1, 1, 1)), 60) for case in cases)[len(cases) // 2]
    for shift in (rng.randint(-5, 1), rng.randint(2, 8))[: 1 + has_two_terms]:
        instance.terms.append(Term(usual + shift, rng.choice([4, 15, 40])))
    cap = rng.choice([None, None, None, 0.2, 0.45])
    if cap is not None and instance.mean_weight:
        instance.terms[0].weight = 0  # or it would seldom be the cap that holds the plan back
    return instance, cap


def cost(instance, case, plan):
    """Of the cheapest recourse; infinite without one."""
    bounds = [(x, x) for x in plan] + [(0, top) for top in instance.tops[instance.first :]]
    found = linprog(case.costs, case.rows, np.array(case.ends) + 1e-9, bounds=bounds)
    return found.fun + case.constant if found.status == 0 else math.inf


def value(instance, plan, cap=None):
    total = chance = 0.0
    for case in instance.cases:
        level = cost(instance, case, plan)
        if level == math.inf:
            return level
        over = [level > t.threshold + 1e-6 + 1e-8 * abs(t.threshold) for t in instance.terms]
        paid = sum(term.weight for term, o in zip(instance.terms, over, strict=True) if o)
        total += case.probability * (instance.mean_weight * level + paid)
        chance += case.probability * over[0]
    return total if cap is None or chance <= cap + 1e-9 else math.inf


def optimum(instance, cap=None):
    tops = list(enumerate(instance.tops[: instance.first]))
    choices = [
        [(0, top)] if i in instance.continuous else [(x, x) for x in range(top + 1)]
        for i, top in tops
    ]
    if all(i not in instance.continuous for i, _ in tops):
        return min(value(instance, [x for x, _ in box], cap) for box in product(*choices))
    ceilings = [term.threshold for term in instance.terms] + [math.inf]
    best = math.inf
    for held in product(ceilings, repeat=len(instance.cases)):
        pairs = list(zip(instance.cases, held, strict=True))
        chance = sum(case.probability for case, top in pairs if top > ceilings[0])
        if cap is None or chance <= cap + 1e-9:
            paid = sum(
                case.probability * term.weight
                for (case, top), term in product(pairs, instance.terms)
                if top > term.threshold
            )
            for box in product(*choices):
                if (mean := _least_mean(instance, box, held)) < math.inf:
                    best = min(best, instance.mean_weight * mean + paid)
    return best


def _least_mean(instance, box, held):
    first, second = instance.first, len(instance.tops) - instance.first
    width = first + second * len(instance.cases)
    objective, constant, rows, ends = np.zeros(width), 0.0, [], []
    for index, (case, top) in enumerate(zip(instance.cases, held, strict=True)):
        columns = [*range(first), *range(first + second * index, first + second * (index + 1))]
        objective[columns] += case.probability * np.array(case.costs)
        constant += case.probability * case.constant
        limit = [(case.costs, top - case.constant)] if top < math.inf else []
        for row, end in [*zip(case.rows, case.ends, strict=True), *limit]:
            rows.append(np.zeros(width))
            rows[-1][columns] = row
            ends.append(end)
    bounds = [*box, *[(0, top) for top in instance.tops[first:]] * len(instance.cases)]
    found = linprog(objective, rows, ends, bounds=bounds)
    return found.fun + constant if found.status == 0 else math.inf
