"""Seeded models with the structures that reductions and cuts look for, and their optima.

Three integers are decided early. The optimum comes from trying every plan and every recourse, and
shares no code with the package. Continuous recourse is a flow with whole data, or a row's slack.
"""

import math
import random
from dataclasses import dataclass, field
from functools import cache
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from mpisppy.scenario_tree import ScenarioNode
from tied_models import measure_of
from ways import WAYS, Idle, PatientRace, only

from pyomo_excessprob import CVaR, ExcessProbability, solve
from pyomo_excessprob.search.bounds.benders import Benders

INF = math.inf
EARLY = 3
GOALS = ("threshold", "cap", "cvar", "profit", "tree", "other", "capped other")
ALPHA = 0.6
ALL_WAYS = WAYS | {"race first": only(Idle, PatientRace, Benders)}


@dataclass
class Variable:
    cost: float
    lower: float
    top: float  # no best recourse goes higher
    is_bounded: bool = True  # whether the model says so
    is_integer: bool = True


@dataclass
class Row:
    terms: dict
    upper: float
    lower: float = -INF
    price: float | None = None  # of going over `upper`
    reach: float = INF  # by at most this


@dataclass
class Case:
    variables: list
    rows: list


def flows(fixed, own):
    """Two sites serve two clients, and the third site makes up for the first client's lack."""
    variables = [Variable(fixed.randint(2, 9), 0, top) for top in (1, 2, 1)]
    variables += [Variable(own.randint(0, 4), 0, 3, False, False) for _ in range(4)]
    rows = [Row({3 + i: 1, 5 + i: 1, i: -fixed.randint(2, 9)}, 0) for i in range(2)]
    rows.append(Row({3: -1, 4: -1, 2: -1}, -own.randint(1, 3), price=11))
    rows.append(Row({5: -1, 6: -1}, -own.randint(0, 3), price=fixed.choice([9, None])))
    return Case(variables, rows)


def overruns(fixed, own):
    """Whole loads go to sites that may be overrun. A demand may end in half a load."""
    variables = [Variable(fixed.randint(4, 14), 0, 1) for _ in range(EARLY)]
    is_bounded = fixed.random() < 0.5
    variables += [Variable(own.randint(1, 4), 0, 3, is_bounded) for _ in range(4)]
    rows = [
        Row({3 + i: 1, 5 + i: 2, i: -fixed.randint(5, 12)}, 0, price=fixed.choice([2, 30]))
        for i in range(2)
    ]
    served = own.randint(0, 2)
    rows += [Row({3: -2, 4: -2, 2: -2}, -own.randint(1, 5)), Row({5: 1, 6: 1}, served, served)]
    return Case(variables, rows)


def batches(fixed, own):
    """Each product has its own stock and batches, and one of only two demands."""
    variables = [Variable(fixed.randint(2, 6), fixed.choice([0, -1]), 2) for _ in range(EARLY)]
    variables += [Variable(fixed.randint(3, 9), fixed.choice([0, -1]), 2) for _ in range(EARLY)]
    rows = []
    for i in range(EARLY):
        demand = own.choice([fixed.randint(2, 20), fixed.randint(10, 35)]) / 5
        terms = {i: -fixed.choice([2, 2, 3]), 3 + i: -2}
        rows.append(Row(terms, -demand, price=fixed.randint(4, 9), reach=fixed.choice([INF, 1.5])))
    rows.append(Row({3: 2, 1: -1}, 3, own.choice([-2, -INF])))
    return Case(variables, rows)


def yields(fixed, own):
    """Only what the early decisions yield, and the demands, are random.

    No row counts in multiples of one step, so no rounded row makes the scenarios' LPs differ.
    """
    variables = [Variable(fixed.randint(3, 9), 0, top) for top in (2, 2, 1)]
    variables += [Variable(fixed.randint(3, 12), fixed.choice([0, -1]), 3) for _ in range(3)]
    rows = []
    for _ in range(2):
        terms = {i: -own.choice([2.25, 2.75, 3.25, 4.25]) for i in range(EARLY)}
        terms |= {3 + j: -size for j, size in enumerate(fixed.sample([2, 3, 5, 7], 3))}
        rows.append(Row(terms, -own.randint(8, 30) - 0.3, price=fixed.randint(4, 9)))
    rows.append(Row({3: fixed.choice([-2, 2]), 0: -own.choice([3, 5])}, own.randint(1, 3)))
    return Case(variables, rows)


@dataclass
class Sites:
    """In a tree, the first variable is the root's, and each pair of scenarios shares the others."""

    goal: str
    cases: list
    chances: list
    other: dict  # an expression, which should not pass `limit`
    limit: float = 0.0
    threshold: float = 0.0
    weight: float = 15.0
    cap: float = 0.45
    _choices: dict = field(default_factory=dict)

    @property
    def sign(self):
        return -1 if self.goal == "profit" else 1

    def plans(self):
        """Each is the early variables of every scenario."""
        ranges = [range(each.lower, each.top + 1) for each in self.cases[0].variables[:EARLY]]
        if self.goal != "tree":
            return [[plan] * len(self.cases) for plan in product(*ranges)]
        later = list(product(*ranges[1:]))
        return [[(x, *a)] * 2 + [(x, *b)] * 2 for x, a, b in product(ranges[0], later, later)]

    def choices(self, index, plan):
        """The cost of the cheapest recourse, and of the cheapest that keeps to the limit."""
        if (index, plan) not in self._choices:
            case = self.cases[index]
            ranges = (range(each.lower, each.top + 1) for each in case.variables[EARLY:])
            z = np.array([(*plan, *recourse) for recourse in product(*ranges)], dtype=float).T
            costs = np.array([each.cost for each in case.variables]) @ z
            for row in case.rows:
                level = sum(a * z[j] for j, a in row.terms.items())
                over = np.maximum(level - row.upper, 0)
                costs += (row.price or 0) * over
                costs[(over > (row.reach if row.price else 0) + 1e-9) | (level < row.lower)] = INF
            keeps = sum(a * z[j] for j, a in self.other.items()) <= self.limit
            self._choices[index, plan] = costs.min(), costs.min(initial=INF, where=keeps)
        return self._choices[index, plan]

    def value(self, plans, may_pay_more=True):
        choices = [self.choices(index, plan) for index, plan in enumerate(plans)]
        options = [[(cheapest, keeping > cheapest)] for cheapest, keeping in choices]
        if "other" in self.goal and may_pay_more:
            options = [[(cheapest, True), (keeping, False)] for cheapest, keeping in choices]
        return min(self._objective(*zip(*each, strict=True)) for each in product(*options))

    def _objective(self, costs, passes):
        if INF in costs:
            return INF
        risk = np.dot(self.chances, np.array(costs) > self.threshold + 1e-6)
        value, passing = np.dot(self.chances, costs), np.dot(self.chances, passes)
        if {"cap": risk, "capped other": passing}.get(self.goal, 0) > self.cap:
            return INF
        if self.goal == "cvar":
            value += 0.5 * measure_of("CVaR", (ALPHA,), costs, self.chances)
        return value + self.weight * (
            risk * (self.goal != "cap") + passing * (self.goal == "other")
        )

    def optimum(self, may_pay_more=True):
        return min(self.value(plans, may_pay_more) for plans in self.plans())

    def scenario(self, name):
        index = int(name)
        variables, rows = self.cases[index].variables, self.cases[index].rows
        m = pyo.ConcreteModel(name)
        m.z = pyo.Var(
            range(len(variables)),
            domain=lambda m, j: pyo.Integers if variables[j].is_integer else pyo.Reals,
            bounds=lambda m, j: (
                variables[j].lower,
                variables[j].top if variables[j].is_bounded else None,
            ),
        )
        priced = [i for i, row in enumerate(rows) if row.price]
        m.over = pyo.Var(priced, bounds=lambda m, i: (0, rows[i].reach))
        m.rows = pyo.ConstraintList()
        for i, row in enumerate(rows):
            level = sum(a * m.z[j] for j, a in row.terms.items()) - (m.over[i] if row.price else 0)
            m.rows.add((row.lower, level, row.upper))
        cost = sum(each.cost * m.z[j] for j, each in enumerate(variables))
        cost += sum(rows[i].price * m.over[i] for i in priced)
        m.cost = pyo.Objective(expr=self.sign * cost, sense=self.sign)
        terms = {"max_probability": self.cap} if self.goal == "cap" else {"weight": self.weight}
        m.risk = ExcessProbability(threshold=self.sign * self.threshold, **terms)
        if "other" in self.goal:
            terms = (
                {"weight": self.weight} if self.goal == "other" else {"max_probability": self.cap}
            )
            level = sum(a * m.z[j] for j, a in self.other.items())
            m.other = ExcessProbability(threshold=self.limit, expr=level, **terms)
        m._mpisppy_probability = self.chances[index]
        early = [m.z[j] for j in range(EARLY)]
        m._mpisppy_node_list = [ScenarioNode("ROOT", 1.0, 1, 0, early, m)]
        if self.goal == "tree":
            branch = index // 2
            chance = sum(self.chances[2 * branch : 2 * branch + 2])
            m._mpisppy_node_list = [
                ScenarioNode("ROOT", 1.0, 1, 0, early[:1], m),
                ScenarioNode(f"ROOT_{branch}", chance, 2, 0, early[1:], m),
            ]
        return m

    def solve(self, way, **options):
        options = {"rel_gap": 0, "abs_gap": 1e-4, "work_limit": 30} | ALL_WAYS[way] | options
        if self.goal == "cvar":
            options["measures"] = [CVaR(alpha=ALPHA, weight=0.5)]
        return solve(self.scenario, map(str, range(len(self.cases))), **options)

    def check(self, way, **options):
        """The value, the plan, and every bound on the way."""
        result, optimum = self.solve(way, **options), self.optimum()
        if optimum == INF:
            assert result.status == "infeasible"
            return
        assert result.status == "optimal"
        assert self.sign * result.objective == pytest.approx(optimum, abs=2e-4)
        root = tuple(round(value) for value in result.first_stage.values())
        own = [plans for plans in self.plans() if plans[0][: len(root)] == root]
        assert min(map(self.value, own)) == pytest.approx(optimum, abs=2e-4)
        for entry in result.history:
            assert entry.bound is None or self.sign * entry.bound <= optimum + 1e-6


@cache
def draw(kind, goal, seed=0):
    """The threshold is a cost that occurs, so that it ties. Some have a scenario of chance 0."""
    own = random.Random(f"{goal} {seed}")
    fixed = own.random()
    cases = [kind(random.Random(fixed), own) for _ in range(4)]
    shares = [own.randint(0, 3), *(own.randint(1, 4) for _ in cases[1:])]
    chances = [share / sum(shares) for share in shares]
    model = Sites(goal, cases, chances, {3: 1, 5: 1}, limit=own.randint(0, 1))
    neutral = min(
        ([model.choices(*each)[0] for each in enumerate(plans)] for plans in model.plans()),
        key=lambda costs: (sum(costs), costs),
    )
    model.threshold = min(float(sorted(neutral)[own.randint(1, 2)]), 100.0)
    return model


def record(monkeypatch, owner, name):
    """A list that gets the arguments and the result of each call of that function."""
    calls, original = [], getattr(owner, name)

    def recorded(*arguments):
        calls.append((arguments, result := original(*arguments)))
        return result

    monkeypatch.setattr(owner, name, recorded)
    return calls
