"""Seeded models with fixed charges, in any units, and their optima in exact arithmetic.

A plant that is opened gets a continuous capacity, and whole crates are bought. What is still
short comes from one of two suppliers, each with a fixed charge. No code is from the package.
"""

import random
from collections import defaultdict
from fractions import Fraction

import pyomo.environ as pyo
from mpisppy.utils import sputils

ROWS = ("plant", "meet", "charge0", "charge1")
COLUMNS = ("capacity", "buy0", "buy1", "spare")
MOST_CAPACITY, MOST_CRATES = 8, 3


class Supply:
    def __init__(self, seed):
        rng = random.Random(seed)
        self.opening, self.price, self.crate = (
            rng.randint(2, 9),
            rng.randint(1, 3),
            rng.randint(5, 9),
        )
        self.suppliers = [(rng.randint(10, 60), rng.randint(1, 6)) for _ in range(2)]
        # A hair over a whole number, so that a leak would pay.
        hairs = [Fraction(rng.choice([0, 5, 50, 500]), 1000) for _ in range(4)]
        self.demands = [rng.randint(1, 14) + hair for hair in hairs]
        shares = [rng.randint(1, 5) for _ in self.demands]
        self.chances = [Fraction(share, sum(shares)) for share in shares]
        self.threshold, self.weight = rng.randint(20, 45), rng.choice([10, 40])
        # With an equation, nothing but their price limits the purchases.
        self.is_equation, self.has_capacity = seed % 2 == 1, seed % 3 > 0

    def value(self, is_open, capacity, crates):
        total = 0
        for demand, chance in zip(self.demands, self.chances, strict=True):
            cost = self.opening * is_open + self.price * capacity + self.crate * crates
            if (short := demand - capacity - 3 * crates) > 0:
                cost += min(fixed + each * short for fixed, each in self.suppliers)
            total += chance * (cost + self.weight * (cost > self.threshold))
        return total

    def optimum(self):
        """Between the capacities that are tried, the objective is concave."""
        values = []
        for crates in range(MOST_CRATES + 1):
            room = self.threshold - self.opening - self.crate * crates
            breaks = {0, MOST_CAPACITY, Fraction(room, self.price)}
            for short in (demand - 3 * crates for demand in self.demands):
                breaks.add(short)
                breaks |= {
                    (room - fixed - each * short) / (self.price - each)
                    for fixed, each in self.suppliers
                    if each != self.price
                }
            most = MOST_CAPACITY * self.has_capacity
            values += [self.value(0, 0, crates)]
            values += [self.value(1, x, crates) for x in breaks if 0 <= x <= most]
        return float(min(values))

    def scenario(self, name, big_m=100, factors=()):
        """`factors` multiply the rows and the columns that they name."""
        factor = defaultdict(lambda: 1, factors)
        m = pyo.ConcreteModel()
        m.is_open, m.uses = pyo.Var(domain=pyo.Binary), pyo.Var([0, 1], domain=pyo.Binary)
        m.crates = pyo.Var(domain=pyo.Integers, bounds=(0, MOST_CRATES))
        for column in COLUMNS:
            m.add_component(column, pyo.Var(domain=pyo.NonNegativeReals))
        m.capacity.setub(MOST_CAPACITY * self.has_capacity / factor["capacity"])
        capacity, *bought, spare = (factor[column] * m.component(column) for column in COLUMNS)
        surplus = capacity + 3 * m.crates + sum(bought) - float(self.demands[name]) - spare
        m.plant = pyo.Constraint(expr=factor["plant"] * (capacity - big_m * m.is_open) <= 0)
        surplus *= factor["meet"]
        m.meet = pyo.Constraint(expr=surplus == 0 if self.is_equation else surplus >= 0)
        m.charge = pyo.Constraint(
            [0, 1], rule=lambda m, j: factor[f"charge{j}"] * (bought[j] - big_m * m.uses[j]) <= 0
        )
        first = self.opening * m.is_open + self.price * capacity + self.crate * m.crates
        second = (f * m.uses[j] + each * bought[j] for j, (f, each) in enumerate(self.suppliers))
        m.cost = pyo.Objective(expr=first + sum(second))
        m._mpisppy_probability = float(self.chances[name])
        sputils.attach_root_node(m, 0, [m.is_open, m.capacity, m.crates])
        return m
