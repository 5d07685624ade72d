"""Rows as bounds, split and merged blocks, and shared duals keep the optimum of seeded models."""

import sys

import numpy as np
import pytest
from conftest import launch
from site_models import GOALS, Case, Row, Sites, Variable, batches, draw, flows, record, yields

from pyomo_excessprob.recourse import oracle
from pyomo_excessprob.recourse.lp import BlockLP
from pyomo_excessprob.recourse.sharing import Family


@pytest.mark.parametrize("goal", GOALS)
def test_rows_as_bounds(goal, monkeypatch):
    """Such a row has to get its column's reduced cost, or the cut misses a slope."""
    calls = record(monkeypatch, BlockLP, "_duals")
    draw(flows, goal, 1).check("benders")
    assert sum(np.count_nonzero(duals[lp._bounding]) for (lp, *_), duals in calls) > 0


@pytest.mark.parametrize("goal", GOALS)
def test_split_and_merged_blocks(goal, monkeypatch):
    calls = record(monkeypatch, oracle, "decompose")
    draw(batches, goal).check("benders")
    parts = calls[0][1]
    if goal in ("tree", "capped other"):  # the scenarios' paths differ
        assert parts.sums is None
    else:
        assert parts.sums.members.sum() == 4 * 3 > len(parts.blocks)


@pytest.mark.parametrize("goal", ["threshold", "cap", "cvar", "profit", "tree", "other"])
def test_duals_shared_under_a_random_technology(goal, monkeypatch):
    calls = record(monkeypatch, Family, "cuts")
    draw(yields, goal, 1).check("benders")
    assert sum(family._technologies > 1 for (family, _), _ in calls) > 0


def test_a_scenario_without_recourse_and_a_recourse_without_rows():
    model = draw(batches, "threshold")
    early = model.cases[0].variables[:3]
    odd = [Case(early, [Row({0: -1, 1: -1}, -1)]), Case([*early, Variable(2, -1, 1)], [])]
    Sites("threshold", [*odd, *model.cases[2:]], [0.25] * 4, {}, threshold=20).check("planes")


ON_EACH_RANK = """
import pytest
from site_models import Case, Sites, batches, draw, overruns, record, yields
from pyomo_excessprob.recourse import oracle

calls = record(pytest.MonkeyPatch(), oracle, "decompose")
draw(batches, "cvar").check("planes")
assert calls[0][0][0].comm.size == 2 and calls[0][1].sums is not None
draw(yields, "profit", 1).check("planes")
# Only the first rank has twins, and only the second has blocks that fall apart.
first, second = draw(overruns, "cap").cases[:2], draw(batches, "cap").cases[:2]
second = [Case(first[0].variables[:3] + case.variables[3:], case.rows) for case in second]
Sites("threshold", first + second, [0.25] * 4, {}, threshold=30).check("patterns")
print("agreed")
"""


def test_two_ranks():
    assert launch(2, sys.executable, "-m", "mpi4py", "-c", ON_EACH_RANK).count("agreed") == 2
