"""The promise, on models whose true figures are known. EXCESSPROB_RUNS=200 is the full check."""

import os
import statistics

import newsvendors
import numpy as np
import pytest
from newsvendors import BUDGET, true_chance, true_mean
from scipy.stats import binom

RUNS = int(os.environ.get("EXCESSPROB_RUNS", "0"))
CAP = {"threshold": BUDGET, "max_probability": 0.05, "cores": 1}
MODELS = {"linear": ({}, 20), "trucks": ({"trucks": True, "whole": True}, 6)}


def chances(name, runs, **keywords):
    kind = MODELS[name][0]
    program = newsvendors.program(**kind)
    results = [program.solve(**CAP, seed=seed, **keywords) for seed in range(runs)]
    assert {result.status for result in results} <= {"optimal", "validated"}
    return [true_chance(result.first_stage["stock"], "trucks" in kind) for result in results]


def allowed(runs):
    """Failures that a method with exactly 95% would pass in 19 checks of 20."""
    return binom.ppf(0.95, runs, 0.05)


@pytest.mark.parametrize("name", MODELS)
def test_the_true_cap_holds_without_a_needless_margin(name):
    found = chances(name, runs := RUNS or MODELS[name][1], confidence=0.95)
    broken, median = sum(chance > 0.05 for chance in found), statistics.median(found)
    print(f"{name}: {broken} of {runs} break the cap; the median is {median / 0.05:.3f} of it")
    assert broken <= allowed(runs)
    assert median >= 0.8 * 0.05


@pytest.mark.parametrize("name", MODELS)
def test_without_a_confidence_it_does_not(name):
    found = chances(name, runs := RUNS or 16, sample=200)
    broken = sum(chance > 0.05 for chance in found)
    print(f"{name}, without confidence: {broken} of {runs} break the cap")
    assert broken > allowed(runs)


def test_the_true_gap_is_within_its_limit():
    def value(stock):
        return true_mean(stock) + 400 * true_chance(stock)

    best, program, broken = min(map(value, np.linspace(80, 140, 6001))), newsvendors.program(), 0
    for seed in range(runs := RUNS or 5):
        result = program.solve(threshold=BUDGET, weight=400, confidence=0.95, sample=40, seed=seed)
        own = value(result.first_stage["stock"])
        broken += (own - best) / own > result.true_gap
        assert result.true_gap < 0.2
    print(f"{broken} of {runs} true gaps are above their limit")
    assert broken <= allowed(runs)
