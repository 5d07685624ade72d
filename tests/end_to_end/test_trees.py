"""Trees of more than two stages."""

import math
import random
import sys
from itertools import product

import known_plans
import pyomo.environ as pyo
import pytest
from conftest import command, launch, launch_command
from mpisppy.scenario_tree import ScenarioNode
from test_against_enumeration import WAYS

from pyomo_excessprob import evaluate, solve

ORDERS = range(3)


class Stock:
    """In each stage but the last, order a whole number of crates; then a demand comes."""

    def __init__(self, seed):
        rng = random.Random(seed)
        self.depth = 2 + seed % 2  # decisions on a path, so three or four stages
        self.paths = list(product(range(2), repeat=self.depth))
        nodes = {path[:length] for path in self.paths for length in range(self.depth + 1)}
        self.price = {node: rng.randint(2, 7) for node in sorted(nodes)}
        self.demand = {node: rng.randint(0, 4) for node in sorted(nodes)}
        self.left = {node: rng.choice([0.25, 0.5, 0.7]) for node in sorted(nodes)}
        self.threshold, self.weight = rng.randint(10, 24), rng.choice([8, 30])
        self.names = [f"path{index}" for index in range(len(self.paths))]

    def chance(self, child):
        return self.left[child[:-1]] if child[-1] == 0 else 1 - self.left[child[:-1]]

    def best(self, node=(), spent=0, stock=0, orders=ORDERS):
        """By backward recursion over everything that can have happened."""
        if len(node) == self.depth:
            cost = spent + 9 * math.ceil(max(-stock, 0) / 2)
            return cost + self.weight * (cost > self.threshold)
        children = [(*node, 0), (*node, 1)]
        return min(
            sum(
                self.chance(child)
                * self.best(
                    child, spent + self.price[node] * order, stock + 2 * order - self.demand[child]
                )
                for child in children
            )
            for order in orders
        )

    def scenario(self, name):
        path = self.paths[self.names.index(name)]
        m = pyo.ConcreteModel(name)
        m.order = pyo.Var(range(self.depth), domain=pyo.Integers, bounds=(0, max(ORDERS)))
        m.rush = pyo.Var(domain=pyo.NonNegativeIntegers)
        demand = sum(self.demand[path[: t + 1]] for t in m.order)
        m.meet = pyo.Constraint(expr=2 * sum(m.order.values()) + 2 * m.rush >= demand)
        m.cost = pyo.Objective(
            expr=sum(self.price[path[:t]] * m.order[t] for t in m.order) + 9 * m.rush
        )
        m._mpisppy_probability = math.prod(self.chance(path[: t + 1]) for t in m.order)
        m._mpisppy_node_list = [
            ScenarioNode(
                "_".join(["ROOT", *map(str, path[:t])]),
                self.chance(path[:t]) if t else 1.0,
                t + 1,
                0,
                [m.order[t]],
                m,
            )
            for t in m.order
        ]
        return m


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", range(10))
def test_a_random_tree(seed, way):
    tree = Stock(seed)
    model, risk = (tree.scenario, tree.names), {"threshold": tree.threshold, "weight": tree.weight}
    plan = known_plans.by_the_extensive_form(("stock", seed), *model, **risk)
    result = solve(*model, **risk, rel_gap=0, _debug_solution=plan, **WAYS[way])
    assert (result.status, result.objective) == ("optimal", pytest.approx(tree.best()))
    assert all(entry.bound is None or entry.bound <= tree.best() + 1e-6 for entry in result.history)
    assert tree.best(orders=[result.first_stage["order[0]"]]) == pytest.approx(tree.best())
    assert len(result.later_stages) == 2**tree.depth - 2
    assert list(result.later_stages["ROOT_1"]) == ["order[1]"]


@pytest.mark.parametrize("order", ORDERS)
def test_evaluating_a_root_decision_chooses_the_later_ones_anew(order):
    tree = Stock(3)
    risk = {"threshold": tree.threshold, "weight": tree.weight}
    outcome = evaluate(tree.scenario, tree.names, first_stage={"order[0]": order}, **risk)
    assert outcome.objective == pytest.approx(tree.best(orders=[order]))


def compare_with_the_extensive_form(model, threshold, weight):
    risk = ["--threshold", threshold, "--weight"]
    neutral = command("solve", *model, *risk, 0, "--EF")
    whole = command("solve", *model, *risk, weight, "--EF")
    assert whole["excess_probability"] < neutral["excess_probability"]
    for result in (
        command("solve", *model, *risk, weight),
        launch_command(2, "solve", *model, *risk, weight),
        launch_command(2, "solve", *model, *risk, weight, "--rounding-spoke"),
    ):
        assert result["status"] == "optimal"
        assert result["objective"] == pytest.approx(whole["objective"], rel=2e-4)
        assert result["bound"] <= whole["objective"] + 1e-4


def test_aircond():
    model = ["--module-name", "mpisppy.tests.examples.aircond", "--branching-factors", "3 3"]
    compare_with_the_extensive_form(model, 440, 500)


@pytest.mark.parametrize(
    ("name", "threshold", "weight"), [("KandW3R", 3000, 2000), ("lands3-dep", 890, 500)]
)
def test_public_trees(name, threshold, weight, data):
    compare_with_the_extensive_form(["--smps", data / "smps" / name], threshold, weight)


def joining(name):
    """Two branches that meet again. Demand is higher on B; the last path ends early."""
    number = int(name)
    path = ["ROOT", *["AC", "BD", "AD", "BC"][number % 4]][: 2 if number == 23 else 3]
    m = pyo.ConcreteModel()
    m.x, m.short = pyo.Var(range(len(path)), bounds=(0, 10)), pyo.Var(bounds=(0, None))
    m.meet = pyo.Constraint(expr=m.x[1] + m.short >= (9 if path[1] == "B" else 1) + number / 100)
    m.cost = pyo.Objective(expr=sum(m.x.values()) + 3 * m.short)
    m._mpisppy_node_list = [
        ScenarioNode(node, 1.0, t + 1, 0, [m.x[t]], m, parent_name=path[t - 1] if t else None)
        for t, node in enumerate(path)
    ]
    return m


@pytest.mark.parametrize("ranks", [0, 2])
def test_paths_that_join_or_end_early(ranks):
    """Each branch covers 8 of its 12 demands: 1.14 and 9.15. It then lacks 0.2 in all, at 3."""
    script = (
        "import test_trees as t; from pyomo_excessprob import solve; "
        "r = solve(t.joining, map(str, range(24)), rel_gap=0, **t.WAYS['benders']); "
        "print(f'{r.status} {r.objective:.4f} {r.bound:.4f}')"
    )
    assert "optimal 5.1950 5.1950" in launch(ranks, sys.executable, "-c", script)


def test_a_node_of_probability_zero_on_two_ranks():
    tree = Stock(2)
    tree.left[()] = 0.0
    script = (
        "import test_trees as t; from pyomo_excessprob import solve; "
        "tree = t.Stock(2); tree.left[()] = 0.0; "
        "r = solve(tree.scenario, tree.names, threshold=tree.threshold, weight=tree.weight); "
        "print(f'{r.status} {r.objective:.4f}')"
    )
    assert f"optimal {tree.best():.4f}" in launch(2, sys.executable, "-c", script)
