"""Changes to a problem that must move its optimum in a known way."""

import math
from copy import deepcopy
from dataclasses import replace

import pytest
from test_against_enumeration import problem, run

pytestmark = pytest.mark.parametrize("seed", range(40, 50))


def instance_of(seed):
    instance, optimum = problem(seed, seed % 2 == 1)
    return deepcopy(instance), optimum


def value(instance, **options):
    result = run(instance, **options)
    return math.inf if result.objective is None else instance.sign * result.objective


@pytest.mark.parametrize("factor", [0.01, 1e4])
def test_scaling_the_costs(seed, factor):
    instance, optimum = instance_of(seed)
    instance.cases = [
        replace(case, costs=[factor * c for c in case.costs], constant=factor * case.constant)
        for case in instance.cases
    ]
    for term in instance.terms:
        term.weight *= factor
        term.threshold *= factor if term.expression is None else 1
    assert value(instance, abs_gap=1e-4 * factor) / factor == pytest.approx(optimum, abs=1e-3)


def test_shifting_the_costs(seed):
    instance, optimum = instance_of(seed)
    for case in instance.cases:
        case.constant += 1000
    for term in instance.terms:
        term.threshold += 1000 if term.expression is None else 0
    assert value(instance) == pytest.approx(optimum + 1000 * instance.mean_weight, abs=1e-3)


def test_reordering_and_splitting_scenarios(seed):
    instance, optimum = instance_of(seed)
    first, *rest = instance.cases
    halves = [replace(first, probability=share * first.probability) for share in (0.3, 0.7)]
    instance.cases = [halves[0], *reversed(rest), halves[1]]
    assert value(instance) == pytest.approx(optimum, abs=1e-3)


def test_mirroring_the_sense(seed):
    instance, optimum = instance_of(seed)
    instance.maximize = not instance.maximize
    assert value(instance) == pytest.approx(optimum, abs=1e-3)
