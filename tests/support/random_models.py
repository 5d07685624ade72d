"""Small random two-stage problems as plain data, and as Pyomo scenarios."""

import random
from dataclasses import dataclass, field

import pyomo.environ as pyo

from pyomo_excessprob import ExcessProbability


@dataclass
class Case:
    """Minimise costs @ z + constant with rows @ z <= ends, over z = (first stage, recourse)."""

    probability: float
    costs: list
    constant: float
    rows: list
    ends: list


@dataclass
class Term:
    threshold: float
    weight: float
    expression: list | None = None  # None: the cost
    cap: float | None = None


@dataclass
class Instance:
    first: int  # how many variables are first-stage
    tops: list  # each variable runs from 0 to this
    continuous: set
    cases: list
    terms: list = field(default_factory=list)
    mean_weight: float = 1.0
    maximize: bool = False

    @property
    def names(self):
        return [f"scen{index}" for index in range(len(self.cases))]

    @property
    def sign(self):
        return -1 if self.maximize else 1


def draw(seed, continuous=False, scenarios=None):
    """Whole-number data, so that costs often tie with a threshold."""
    rng = random.Random(seed)
    first, second = rng.randint(1, 3), rng.randint(2, 3)
    tops = [rng.choice([1, 1, 3, 4]) for _ in range(first)]
    tops += [rng.choice([1, 2, 3]) for _ in range(second)]
    size, height = first + second, rng.randint(2, 3)
    only_rhs, complete = rng.random() < 0.5, rng.random() < 0.5
    first_costs = [rng.randint(0, 7) for _ in range(first)]
    tenders = [[-rng.randint(-1, 4) for _ in range(first)] for _ in range(height)]

    def costs_and_rows():
        costs = first_costs + [rng.randint(-9, 9) for _ in range(second - 1)] + [rng.randint(8, 20)]
        rows = [
            tender + [rng.randint(-3, 5) for _ in range(second - 1)] + [-12 if complete else -2]
            for tender in tenders
        ]
        return costs, rows

    shared = costs_and_rows()
    budget = ([1] * first + [0] * second, max(1, sum(tops[:first]) - rng.randint(0, 2)))
    shares = [rng.randint(1, 5) for _ in range(scenarios or rng.randint(2, 5))]
    cases = []
    for share in shares:
        costs, rows = shared if only_rhs else costs_and_rows()
        if not only_rhs and seed % 3 == 0:
            costs = [cost + rng.randint(-2, 2) for cost in costs]
            rows = [[rng.randint(-4, 1), *row[1:]] for row in rows]
        ends = [rng.randint(-7, 4) for _ in rows]
        constant = rng.choice([0, 0, 11, -30])
        cases.append(
            Case(share / sum(shares), costs, constant, [*rows, budget[0]], [*ends, budget[1]])
        )
    instance = Instance(first, tops, {0} if continuous else set(), cases)
    instance.maximize = rng.random() < 0.4
    instance.mean_weight = rng.choice([1, 1, 1, 0.5, 0])
    for _ in range(rng.choice([1, 1, 2])):
        instance.terms.append(Term(rng.randint(-15, 25), rng.choice([0, 5, 20, 60])))
    for _ in range(0 if continuous else rng.choice([0, 0, 1, 1, 3])):
        expression = [rng.randint(-2, 3) for _ in range(size)]
        instance.terms.append(Term(rng.randint(0, 4), rng.choice([3, 15]), expression))
    return instance


def scenario_creator(name, instance, transform=False):
    from mpisppy.utils import sputils

    case = instance.cases[instance.names.index(name)]
    m = pyo.ConcreteModel(name)
    m.z = pyo.Var(
        range(len(instance.tops)),
        domain=lambda m, i: pyo.Reals if i in instance.continuous else pyo.Integers,
        bounds=lambda m, i: (0, instance.tops[i]),
    )

    def form(coefficients):
        return sum(a * m.z[i] for i, a in enumerate(coefficients))

    m.rows = pyo.ConstraintList()
    for row, end in zip(case.rows, case.ends, strict=True):
        m.rows.add(form(row) <= end)
    sense = pyo.maximize if instance.maximize else pyo.minimize
    m.objective = pyo.Objective(
        expr=instance.sign * (form(case.costs) + case.constant), sense=sense
    )
    for k, term in enumerate(instance.terms):
        expression = None if term.expression is None else form(term.expression)
        threshold = term.threshold * (instance.sign if term.expression is None else 1)
        block = ExcessProbability(
            threshold=threshold, weight=term.weight, expr=expression, max_probability=term.cap
        )
        m.add_component(f"risk{k}", block)
    m._mpisppy_probability = case.probability
    sputils.attach_root_node(m, 0, [m.z[i] for i in range(instance.first)])
    if transform:
        pyo.TransformationFactory("excessprob.bigm").apply_to(m, mean_weight=instance.mean_weight)
    return m
