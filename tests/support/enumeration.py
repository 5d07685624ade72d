"""The true values of a small instance, by trying everything. Shares no code with the package."""

import math
from fractions import Fraction
from itertools import product

SLACK = 1e-6


def dot(coefficients, values):
    return sum(a * value for a, value in zip(coefficients, values, strict=False))


def recourses(instance):
    return product(*(range(top + 1) for top in instance.tops[instance.first :]))


def outcome(instance, case, plan):
    """The value and the cost of the scenario's best recourse; infinite without one."""
    return best_recourse(instance, case, plan)[:2]


def best_recourse(instance, case, plan):
    """Its value, its cost, and all the scenario's variables."""
    best = (math.inf, math.inf, ())
    for recourse in recourses(instance):
        z = (*plan, *recourse)
        if all(dot(row, z) <= end + SLACK for row, end in zip(case.rows, case.ends, strict=True)):
            cost = dot(case.costs, z) + case.constant
            value = instance.mean_weight * cost
            for term in instance.terms:
                level = cost if term.expression is None else dot(term.expression, z)
                if level > term.threshold + 1e-6 + 1e-8 * abs(term.threshold):
                    value += term.weight
            best = min(best, (value, cost, z))
    return best


def value(instance, plan):
    return sum(case.probability * outcome(instance, case, plan)[0] for case in instance.cases)


def plans(instance):
    """With a continuous first variable, the objective is linear between these and no lower."""
    ranges = [range(top + 1) for top in instance.tops[: instance.first]]
    if not instance.continuous:
        yield from product(*ranges)
        return
    for rest in product(*ranges[1:]):
        breaks = {Fraction(0), Fraction(instance.tops[0])}
        for case, recourse in product(instance.cases, recourses(instance)):
            lines = list(zip(case.rows, case.ends, strict=True))
            lines += [(case.costs, term.threshold - case.constant) for term in instance.terms]
            for row, end in lines:
                if row[0]:
                    breaks.add(Fraction(end - dot(row[1:], (*rest, *recourse))) / row[0])
        yield from ((float(x), *rest) for x in sorted(breaks) if 0 <= x <= instance.tops[0])


def optimum(instance):
    return min(value(instance, plan) for plan in plans(instance))
