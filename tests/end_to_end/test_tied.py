"""Measures and caps against enumeration: the value, the plan, and every bound on the way."""

import math
import sys
from collections import Counter
from functools import cache
from itertools import combinations

import known_plans
import pytest
import tied_models
from conftest import launch
from mpisppy.tests.examples import farmer
from random_models import scenario_creator
from tied_models import NAMES, measure_of
from ways import WAYS, only

import pyomo_excessprob
from pyomo_excessprob import ExcessProbability, solve
from pyomo_excessprob.search.bounds.benders import Benders
from pyomo_excessprob.search.bounds.switches import Switches
from pyomo_excessprob.search.evaluation.switch_choice import Chooser
from pyomo_excessprob.search.heuristics.exempting import Exempting
from pyomo_excessprob.search.master.measures import MeasureRows

ALL_WAYS = WAYS | {"switches": only(Benders, Switches)}
SINGLES = [((name,), 0) for name in NAMES]
MIXES = [*((pair, 0) for pair in combinations(NAMES, 2)), *(((name,), 1) for name in NAMES)]
CAPS = [((), 1), ((), 2)]
# The ways that can close each kind of model.
KINDS = {
    "integer": list(ALL_WAYS),
    "ranged": ["default", "patterns", "race", "EF"],
    "linear": ["default", "benders", "probing", "switches", "race", "EF"],
}


@cache
def problem(kind, seed, names, caps):
    if kind == "linear":
        instance, measures = tied_models.draw_linear(seed, names, caps)
        return instance, measures, tied_models.linear_optimum(instance, measures)
    instance, measures = tied_models.draw_integer(seed, names, caps, kind == "ranged")
    return instance, measures, tied_models.integer_optimum(instance, measures)


def solve_and_check(kind, seed, names, caps, debugs=False, **options):
    instance, measures, optimum = problem(kind, seed, names, caps)
    sign = instance.sign
    given = [
        getattr(pyomo_excessprob, name)(*((sign * a[0], a[1]) if name == "ExpectedExcess" else a))
        for name, a in measures
    ]
    case = (kind, seed, names, caps)
    model = (scenario_creator, instance.names, {"instance": instance})
    risk = {"measures": given, "mean_weight": instance.mean_weight}
    if debugs and optimum < math.inf and not options.get("EF"):
        options["_debug_solution"] = known_plans.by_the_extensive_form(case, *model, **risk)
    result = solve(*model, **risk, **{"rel_gap": 0, "abs_gap": 1e-4, "time_limit": 20} | options)
    if optimum == math.inf:
        assert result.status == "infeasible", case
        return result
    assert result.status == "optimal", case
    assert sign * result.objective == pytest.approx(optimum, abs=3e-4), case
    assert all(e.bound is None or sign * e.bound <= optimum + 1e-5 for e in result.history), case
    costs, chances = zip(*((sign * s.cost, s.probability) for s in result.scenarios), strict=True)
    total = instance.mean_weight * sign * result.expected_cost
    for (name, arguments), reported in zip(measures, result.measures, strict=True):
        own = measure_of(name, arguments, costs, chances)
        is_amount = name in ("ExpectedExcess", "Semideviation")
        assert reported.value == pytest.approx(own if is_amount else sign * own, abs=1e-9)
        total += arguments[-1] * own
    for term, risk in zip(instance.terms, result.risks, strict=True):
        assert risk.max_probability == term.cap
        assert term.cap is None or risk.probability <= term.cap + 1e-9
        total += term.weight * risk.probability
    assert sign * result.objective == pytest.approx(total, abs=1e-6)
    assert (result.mean_weight, result.later_stages) == (instance.mean_weight, {})
    if kind == "integer":
        plan = list(result.first_stage.values())
        assert tied_models.value(instance, measures, plan) == pytest.approx(optimum, abs=3e-4)
    return result


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("names", "caps"), SINGLES + CAPS)
def test_each_with_each_bounder(kind, names, caps):
    for seed, way in enumerate(KINDS[kind] * (1 if caps else 2)):
        if not (kind == "ranged" and way == "patterns" and caps):
            # It takes one more solve, so it is kept to those that have indicators.
            debugs = seed < len(KINDS[kind]) and (caps or "ValueAtRisk" in names)
            solve_and_check(kind, seed, names, caps, debugs, **ALL_WAYS[way])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("names", "caps"), MIXES)
def test_in_pairs(kind, names, caps):
    for seed, way in enumerate(["default", "default", "EF"], start=MIXES.index((names, caps))):
        solve_and_check(kind, seed, names, caps, **ALL_WAYS[way])


def on_two_ranks():
    for seed, (names, caps) in enumerate(SINGLES + CAPS + MIXES):
        for kind in ("integer", "linear"):
            solve_and_check(kind, seed, names, caps)
    for seed, (names, caps) in enumerate(SINGLES + CAPS):
        solve_and_check("ranged", seed, names, caps)
        solve_and_check("integer", seed, names, caps, rounding_spoke=True)


def test_on_two_ranks():
    program = "import test_tied; test_tied.on_two_ranks(); print('agreed')"
    assert launch(2, sys.executable, "-c", program).count("agreed") == 2


def test_the_models_cover_what_they_should():
    seen = Counter()
    for seed in range(12):
        for names, caps in [*SINGLES[:2], *CAPS]:
            instance, measures, optimum = problem("integer", seed, names, caps)
            chances = [case.probability for case in instance.cases]
            sums = {round(sum(s), 9) for n in (1, 2) for s in combinations(chances, n)}
            seen["no chance"] += 0 in chances
            seen["profit"] += instance.maximize
            seen["atom"] += any(round(1 - a[0], 9) in sums for _, a in measures)
            seen["infeasible"] += optimum == math.inf
            if caps and optimum < math.inf:
                free = tied_models.draw_integer(seed, names, caps)[0]
                for term in free.terms:
                    term.cap = None
                seen["binding"] += tied_models.integer_optimum(free, []) < optimum - 1e-6
    assert len(seen) == 5
    assert min(seen.values()) >= 3


def test_the_new_cuts_and_choices_occur(monkeypatch):
    rows, closed, add, choose = Counter(), [], MeasureRows._add, Chooser.choose

    def counted(self, lp, cuts, more, owners):
        rows["excess" if len(more) == 2 else "level"] += len(owners)
        return add(self, lp, cuts, more, owners)

    monkeypatch.setattr(MeasureRows, "_add", counted)
    monkeypatch.setattr(Chooser, "choose", lambda *given: closed.append(given[2]) or choose(*given))
    results = [
        solve_and_check(kind, seed, names, caps, **ALL_WAYS["switches"])
        for seed in range(8)
        for kind in ("integer", "linear")
        for names, caps in [*SINGLES[:2], *CAPS]
    ]
    assert min(rows["excess"], rows["level"], closed.count("switches")) >= 3
    assert {"choosing", "exempting"} <= {e.source for result in results for e in result.history}


@pytest.mark.parametrize("count", [30, 100])
def test_a_plan_on_the_edge_of_many_feasibility_cuts(count):
    """The best one grows just enough of ten crops, and the master's is short by a hair."""

    def creator(name):
        m = farmer.scenario_creator(name, crops_multiplier=5, num_scens=count)
        bought = sum(m.QuantityPurchased.values())
        m.buying = ExcessProbability(expr=bought, threshold=0, max_probability=0.05)
        return m

    names = farmer.scenario_names_creator(count)
    result = solve(creator, names, node_limit=1, cores=1, _methods=(Benders, Exempting))
    assert "exempting" in {event.source for event in result.history}
    assert result.risks[0].probability <= 0.05 + 1e-9
