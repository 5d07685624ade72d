"""The debug mode is on in the seeded runs, and it sees each kind of mistake that is planted."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
import test_against_enumeration as integer
import test_linear_recourse as linear
import test_tied as tied
import test_trees as trees
from small_models import newsvendor, solve_models
from ways import Idle

from pyomo_excessprob.recourse import RecourseOracle
from pyomo_excessprob.recourse.cuts import Cuts
from pyomo_excessprob.search.bounds.benders import Benders
from pyomo_excessprob.search.debug_solution import DebugSolution, LostSolution
from pyomo_excessprob.search.tree.open_nodes import Tree


def solve_integer(seed):
    instance, optimum = integer.problem(seed, seed % 2 == 1)
    integer.check(integer.run(instance), instance, optimum)


SEEDED = {
    "integer": solve_integer,
    "linear": linear.solve_and_check,
    "trees": lambda seed: trees.test_a_random_tree(seed, "default"),
    "tied": lambda seed: tied.solve_and_check("linear", seed, ("CVaR",), seed % 2, debugs=True),
}


@pytest.mark.parametrize("kind", SEEDED)
def test_it_applies_in_most_seeded_runs(kind, monkeypatch):
    """The others have no plan, or presolve has kept another."""
    checked, check = set(), DebugSolution.check
    monkeypatch.setattr(DebugSolution, "check", lambda self: checked.add(seed) or check(self))
    for seed in range(6):
        SEEDED[kind](seed)
    assert len(checked) > 3


def a_cut(slope, constant):
    return Cuts(np.array([0]), np.array([[slope]]), np.array([constant]))


def optimality_cut(oracle, tree, node):
    """The plan costs less than this."""
    oracle.pool.add(a_cut(0.0, 1000.0))


def feasibility_cut(oracle, tree, node):
    """It allows an order of at most 1."""
    oracle.feasibility_cuts.append(a_cut(1.0, -1.0))


def strengthening(oracle, tree, node):
    """Every recourse has to be at least 1, where the plan needs none."""
    blocks = oracle.with_planes
    program = replace(blocks.program, lower=blocks.program.lower + 1)
    oracle._with_planes = oracle._with_planes.of(replace(blocks, program=program))


def pruning(oracle, tree, node):
    node.bound = math.inf


def reduction(oracle, tree, node):
    node.box = node.box.split(0, 1, 2)[0]


def solve_with(mistake):
    """The best order is the higher demand."""

    @dataclass(eq=False)
    class Mistaken(Idle):
        oracle: RecourseOracle
        tree: Tree

        def bound(self, node):
            mistake(self.oracle, self.tree, node)

    models = [newsvendor(demand, most=9) for demand in (4, 5)]
    plan = {name: {"x": 5, "short": 0} for name in ("s0", "s1")}
    return solve_models(models, _debug_solution=plan, _methods=(Mistaken, Benders))


def test_it_is_silent_without_a_mistake():
    result = solve_with(lambda *_: None)
    assert (result.status, result.objective) == ("optimal", pytest.approx(5))


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (optimality_cut, "An optimality cut"),
        (feasibility_cut, "A feasibility cut"),
        (strengthening, "A strengthened recourse"),
        (pruning, "in no node"),
        (reduction, "in no node"),
    ],
)
def test_a_planted_mistake(mistake, words):
    with pytest.raises(LostSolution, match=words):
        solve_with(mistake)
