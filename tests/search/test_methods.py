"""The seeded models really meet each kind of cut and fixing, and each heuristic finds plans."""

from collections import Counter
from unittest.mock import Mock

import newsvendors
import numpy as np
import pytest
import test_against_enumeration as integer
import test_linear_recourse as linear
from ways import WAYS, InformedRace, only

from pyomo_excessprob import parameters
from pyomo_excessprob.recourse import RecourseOracle
from pyomo_excessprob.search import methods
from pyomo_excessprob.search.bounds.benders import Benders
from pyomo_excessprob.search.bounds.lagrangian import Lagrangian
from pyomo_excessprob.search.bounds.lagrangian.subproblems import DualFunction
from pyomo_excessprob.search.bounds.probing import Probing
from pyomo_excessprob.search.branching.rules import Branching
from pyomo_excessprob.search.heuristics.bisection import Bisection
from pyomo_excessprob.search.heuristics.choosing import Choosing
from pyomo_excessprob.search.heuristics.exempting import Exempting
from pyomo_excessprob.search.heuristics.finishing import Finishing
from pyomo_excessprob.search.heuristics.rounding import Rounding, Suggestions
from pyomo_excessprob.search.heuristics.slamming import Slamming
from pyomo_excessprob.search.heuristics.smoothing import Smoothing
from pyomo_excessprob.search.heuristics.sub_mips import SubMips
from pyomo_excessprob.search.master import MasterLP
from pyomo_excessprob.search.race import race, restriction
from pyomo_excessprob.search.race.restricted_form import _most_spent_first
from pyomo_excessprob.search.tree.states import ProbingBounds

TESTED_APART = (Suggestions, Choosing, Exempting, Finishing, SubMips, Smoothing, Bisection)


@pytest.fixture
def count(monkeypatch):
    """Counts the calls of a function whose arguments and result pass a test."""

    def watch(owner, name, passes, before=lambda *_: None):
        original, counts = getattr(owner, name), Counter()

        def counted(*arguments):
            earlier = before(*arguments)
            result = original(*arguments)
            counts[bool(passes(result, earlier, *arguments))] += 1
            return result

        monkeypatch.setattr(owner, name, counted)
        return counts

    return watch


def solve_integer_models(way, continuous=False, seeds=range(30), **options):
    for seed in seeds:
        instance, optimum = integer.problem(seed, continuous)
        result = integer.run(instance, **(options or WAYS[way]))
        integer.check(result, instance, optimum)
        yield result


def test_probing_and_branching(count, monkeypatch):
    monkeypatch.setattr(parameters, "FEWEST_GROUPS", 2)
    monkeypatch.setattr(parameters, "MASTER_MANY_SCENARIOS", 0)
    monkeypatch.setattr(parameters, "MASTER_FEW_HELD", 2.0)

    def state(_, node, tree):
        return node.fixed_to_1.sum(), node.bound

    def has_risen(_, old, __, node, tree):
        return (
            node.fixed_to_1.sum() == old[0]
            and node.bound > old[1] + 1e-3
            and ProbingBounds.of(node).bounds
        )

    counts = {
        "paid": count(
            Probing, "_apply", lambda _, old, __, n, t: n.fixed_to_1.sum() > old[0], state
        ),
        "quantile bound": count(Probing, "_apply", has_risen, state),
        "indicator": count(Branching, "_on_indicator", lambda *_: True),
        "variable": count(Branching, "_on_variable", lambda *_: True),
        "reduced cost": count(
            Branching, "_fixed_by_reduced_costs", lambda box, _, __, node, tree: box is not node.box
        ),
        "feasibility cut": count(MasterLP, "_add", lambda rows, _, *a: rows and a[2] is None),
        "single scenario": count(MasterLP, "_add_singles", lambda rows, *_: rows),
        "remembered cut": count(MasterLP, "_add_remembered", lambda added, *_: added),
    }
    for seed in linear.SEEDS:
        linear.solve_and_check(seed, **WAYS["probing"])
    list(solve_integer_models("probing"))
    assert not {kind: each[True] for kind, each in counts.items() if each[True] < 3}


def test_cutting_planes(count):
    def rows(oracle, *_):
        return oracle.with_planes.program.height

    counts = count(RecourseOracle, "add_planes", lambda _, old, *a: rows(*a) > old, rows)
    list(solve_integer_models("planes"))
    assert counts[True] >= 10


def test_lagrangian_cuts(count):
    def lower_bounds(function, node, *_):
        return function._evaluator.oracle.pool.bounds_at(node.box.lower)

    counts = count(
        DualFunction,
        "_keep_cuts",
        lambda _, old, *a: (lower_bounds(*a) > old + 1e-3).any(),
        lower_bounds,
    )
    list(solve_integer_models("boxes", continuous=True))
    assert counts[True] >= 3


def test_what_the_extensive_form_is_given(count):
    def limits_spending(given, *_):
        scenario = given[0][0].scenario
        in_box = scenario.program.cost[scenario.shared] @ scenario.program.upper[scenario.shared]
        return _most_spent_first(*given) < in_box - 1e-3

    spending = count(race, "restricted_parts", limits_spending)
    caps = count(restriction, "_cost_caps", lambda found, *_: np.isfinite(found).all())
    fixed = count(restriction, "Part", lambda part, *_: part.fixed_to_1)
    for seed in linear.SEEDS:
        linear.solve_and_check(seed, **only(Benders, Probing, InformedRace))
    assert caps[True] >= 3
    assert fixed[True] >= 3
    assert spending[True] >= 3


@pytest.mark.parametrize(
    "heuristic",
    [h for h in methods.HEURISTICS if h not in TESTED_APART],
)
def test_each_heuristic_finds_plans(heuristic, monkeypatch):
    """Without a share of the time, it has its turn at every node, however fast the machine is."""
    monkeypatch.setattr(heuristic, "share", None)
    monkeypatch.setattr(Rounding, "share", None)
    starters = [Rounding] if heuristic.name in ("indicator search", "polishing") else []
    options = {"_methods": (*WAYS["boxes"]["_methods"][:3], *starters, heuristic)}
    assert options["_methods"][0] is Benders
    results = [
        result
        for continuous in (False, True)
        for result in solve_integer_models(None, continuous, range(20), **options)
    ]
    assert any(entry.source == heuristic.name for result in results for entry in result.history)


@pytest.mark.parametrize(
    ("heuristic", "kind"),
    [(Smoothing, {}), (Bisection, {"trucks": True}), (Bisection, {"trucks": True, "whole": True})],
)
def test_plans_under_a_cap_on_many_draws(heuristic, kind):
    demands = newsvendors.draw(np.random.default_rng([0, 0]), 400)["demand"]
    costs = (newsvendors.costs(x, demands, "trucks" in kind) for x in np.arange(100, 200, 0.02))
    best = min(each.mean() for each in costs if (each > 650).mean() <= 0.035)
    starters = [Slamming] * (heuristic is Bisection)
    result = newsvendors.program(**kind).solve(
        threshold=650,
        max_probability=0.035,
        sample=400,
        work_limit=1,
        _methods=(Benders, *starters, heuristic, Lagrangian),
    )
    assert result.history[-1].objective == pytest.approx(best, rel=0.05)
    assert heuristic.name in {entry.source for entry in result.history}


def test_finishing_finds_plans(count, monkeypatch):
    """Short turns pause the evaluations. A plan keeps the name of the method that began it."""
    monkeypatch.setattr(parameters, "SHORTEST_TURN", 1e-4)
    monkeypatch.setattr(parameters, "TURN_SHARE", 0.0)
    monkeypatch.setattr(Rounding, "share", None)

    def value(finishing, _):
        return finishing.incumbent.value

    counts = count(Finishing, "search", lambda _, old, *a: value(*a) < old, value)
    list(solve_integer_models(None, seeds=range(12), _methods=(Benders, Rounding, Finishing)))
    assert counts[True] >= 3


def test_finishing_under_a_bound_from_numpy():
    """A rough plan has the larger share, and the comparison that shows it gives numpy's bool."""
    point = np.zeros(1)
    evaluator = Mock(unfinished={0: Mock(point=point)})
    evaluator.candidate.return_value = Mock(effort=1, bound=0.0)
    incumbent, schedule = Mock(value=10.0, plan=Mock(point=point)), Mock()
    Finishing(incumbent, Mock(bound=np.float64(0)), schedule, evaluator).applies(None)
    schedule.allows.assert_called_once_with("finishing", max(parameters.FINISHING_SHARES))
