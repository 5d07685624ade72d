"""Neighbourhoods of a plan, on a network whose designs are enumerated."""

from dataclasses import replace
from functools import cache

import network_design
import numpy as np
import pytest
from ways import NoTurns

from pyomo_excessprob import solve
from pyomo_excessprob.extensive import ExtensiveForm
from pyomo_excessprob.modeling import PyomoSource
from pyomo_excessprob.options import with_risk
from pyomo_excessprob.search.bounds.benders import Benders
from pyomo_excessprob.search.heuristics.neighbourhoods import Neighbourhoods
from pyomo_excessprob.search.heuristics.slamming import Slamming
from pyomo_excessprob.search.heuristics.sub_mips import SubMips
from pyomo_excessprob.search.race.race import Race
from pyomo_excessprob.solvers import Highs, work

NAMES = network_design.scenario_names_creator(3)


@cache
def designs():
    return np.array(list(network_design.costs_by_design(NAMES, 4)))


def scenarios_of(names, nodes):
    source = PyomoSource.of(network_design.scenario_creator, names, {"nodes": nodes})
    return [source.build(name).scenario for name in names]


def with_every_arc(scenario):
    program = scenario.program
    return replace(program, lower=np.where(program.integer, 1.0, program.lower))


def walk(scenarios, steps):
    """From the plan that builds every arc. Yields the scenarios' costs in each better plan."""
    solutions = [Highs().load(with_every_arc(each)).solve().values for each in scenarios]
    neighbourhoods = Neighbourhoods(scenarios, True, np.random.default_rng(0))
    for _ in range(steps):
        if found := neighbourhoods.improve(solutions):
            solutions = found
            pairs = list(zip(scenarios, solutions, strict=True))
            assert all(each.program.admits(x) for each, x in pairs)
            assert len({x[each.shared].tobytes() for each, x in pairs}) == 1
            yield np.array([each.cost(x) for each, x in pairs])


def test_the_plans_get_cheaper_down_to_the_optimum():
    means = [costs.mean() for costs in walk(scenarios_of(NAMES, 4), 20)]
    assert means == sorted(means, reverse=True)
    assert means[-1] == pytest.approx(designs().mean(axis=1).min())


def test_a_threshold_that_is_met_stays_met():
    """It asks for five arcs. Three serve best, and no arc costs less than 50."""
    first, *others = scenarios_of(NAMES, 4)
    risk = replace(with_risk(first, -5, 1e6).risks[0], coefficients=-1.0 * first.program.integer)
    *_, last = walk([replace(first, risks=(risk,)), *others], 20)
    assert last.mean() > designs().mean(axis=1).min() + 50


def test_in_a_search():
    options = {"threshold": 405, "weight": 50, "_methods": (Benders, Slamming, SubMips)}
    result = solve(network_design.scenario_creator, NAMES, {"nodes": 4}, **options)
    values = designs().mean(axis=1) + 50 * (designs() > 405).mean(axis=1)
    assert result.objective == pytest.approx(values.min())
    assert "sub-MIPs" in {entry.source for entry in result.history}


def test_on_the_rank_that_waits_for_the_race():
    names, methods = network_design.scenario_names_creator(8), (Benders, Slamming, NoTurns, Race)
    for cores in (1, 2):
        options = {"cores": cores, "work_limit": 2, "_methods": methods}
        result = solve(network_design.scenario_creator, names, {"nodes": 16}, **options)
        assert ("sub-MIPs" in {entry.source for entry in result.history}) == (cores == 2)


def test_rows_that_presolve_removes_cost_no_work():
    scenarios = scenarios_of(network_design.scenario_names_creator(6), 7)
    program = ExtensiveForm(scenarios, [each.program for each in scenarios]).program
    slack = program.with_rows(program.matrix[[0] * 4000], -np.inf, 1e4)

    def spent(on):
        before = work.meter.done
        Highs().load(on).solve()
        return work.meter.done - before

    assert spent(slack) < 10 * spent(program)
