"""Seeded models with rare, large scenarios, and their optima in exact arithmetic.

Stock of each item is bought ahead. What is short is bought on the spot, perhaps at a fixed charge,
or called under a contract. What is over is sold. Probabilities run from 1e-10 to 1, quantities
from 1e-3 to 1e9 and unit costs from 1e-8 to 1e4. The optimum uses no code of the package.
"""

import math
import random
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations, product

import pyomo.environ as pyo
from mpisppy.utils import sputils

from pyomo_excessprob import CVaR, ExpectedExcess, Semideviation, ValueAtRisk, WorstCase

MOST_LOTS = 2
KINDS = ("mean", "weight", "weight", "cap", "cvar", "var", "excess", "worst", "semideviation")


def figure(number):
    """With three digits, and exactly as the float that the model gets."""
    return Fraction(float(f"{float(number):.3g}"))


@dataclass
class Item:
    demands: list[Fraction]
    lot: Fraction
    ahead: Fraction
    spot: Fraction
    called: Fraction
    resale: Fraction
    fee: Fraction
    charge: Fraction

    @classmethod
    def drawn(cls, rng, chances, worth):
        size = 10 ** rng.uniform(-3, 6)
        price = worth / size if rng.random() < 0.7 else 10 ** rng.uniform(-8, 4)
        price = min(max(price, 1e-8), 1e4)
        demands = [size * rng.uniform(0, 3) * (rng.random() < 0.8) for _ in chances]
        for k, chance in enumerate(chances):
            if chance < 1e-2 and rng.random() < 0.7:
                demands[k] = min(size / chance * 10 ** rng.uniform(-3, 0.5), 1e9)
            if rng.random() < 0.05:
                demands[k] = 10 ** rng.uniform(-3, 9)
        mean = sum(chance * demand for chance, demand in zip(chances, demands, strict=True))
        spot, called = price * rng.uniform(2, 4), price * rng.uniform(1.1, 2)
        fee = (spot - called) * mean * rng.uniform(0.1, 1.2)
        resale, charge = (price * x * rng.choice([0, rng.random()]) for x in (0.9, size))
        prices = (size, price, spot, called, resale, fee, charge)
        return cls([figure(demand) for demand in demands], *map(figure, prices))

    def lines(self, k, contract):
        """Pairs of a constant and a slope in the stock. The cost always lies on one of them."""
        ways = [(0, self.resale), (self.charge, self.spot), *[(0, self.called)] * contract]
        fee = self.fee * contract
        return [(fee + fixed + each * self.demands[k], self.ahead - each) for fixed, each in ways]

    def cost(self, k, contract, stock):
        over, *short = (constant + slope * stock for constant, slope in self.lines(k, contract))
        return over if stock >= self.demands[k] else min(short)


class Losses:
    def __init__(self, seed):
        rng = random.Random(seed)
        shares = [rng.uniform(0.2, 1) for _ in range(rng.randint(1, 3))]
        rare = [10 ** rng.uniform(-10, -1) for _ in range(rng.randint(1, 3))]
        chances = [share / sum(shares) * (1 - sum(rare)) for share in shares] + rare
        rng.shuffle(chances)
        self.names = range(len(chances))
        self.chances = [Fraction(p) / sum(map(Fraction, chances)) for p in chances]
        worth = 10 ** rng.uniform(-1, 4)
        self.items = [Item.drawn(rng, chances, worth) for _ in range(rng.randint(1, 3))]
        self.kind = rng.choice(KINDS)
        # The first item's stock may be any amount, and the others' come in lots.
        self.is_continuous = self.kind != "semideviation" and rng.random() < 0.5
        costs = self.costs([(rng.randint(0, 1), item.lot) for item in self.items])
        self.threshold = figure(rng.choice(costs) * Fraction(rng.uniform(0.8, 1.2)))
        self.weight = figure(rng.uniform(0.1, 1))
        if self.kind == "weight":
            self.weight = figure(self.mean(costs) * 10 ** rng.uniform(-1, 3))
        self.tail = figure(min(rng.choice(chances) * rng.uniform(0.5, 3), 0.6))
        self.alpha = float(1 - max(self.tail, 1e-6))

    @property
    def options(self):
        threshold, weight = float(self.threshold), float(self.weight)
        return {
            "mean": {},
            "weight": {"threshold": threshold, "weight": weight},
            "cap": {"threshold": threshold, "max_probability": float(self.tail)},
            "cvar": {"measures": [CVaR(self.alpha, weight)]},
            "var": {"measures": [ValueAtRisk(self.alpha, weight)]},
            "excess": {"measures": [ExpectedExcess(threshold, weight)]},
            "worst": {"measures": [WorstCase(weight)]},
            "semideviation": {"measures": [Semideviation(weight)]},
        }[self.kind]

    def costs(self, plan):
        pairs = list(zip(self.items, plan, strict=True))
        return [sum(item.cost(k, *choice) for item, choice in pairs) for k in self.names]

    def mean(self, values):
        return sum(p * value for p, value in zip(self.chances, values, strict=True))

    def value(self, costs, limit):
        def excess(level):
            return self.mean(max(cost - level, 0) for cost in costs)

        def chance(level):
            return self.mean(cost > level for cost in costs)

        tail = 1 - Fraction(self.alpha)
        risk = {
            "mean": lambda: 0,
            "weight": lambda: chance(limit),
            "cap": lambda: 0 if chance(limit) <= self.tail else math.inf,
            "cvar": lambda: min(level + excess(level) / tail for level in costs),
            "var": lambda: min(level for level in costs if chance(level) <= tail),
            "excess": lambda: excess(self.threshold),
            "worst": lambda: max(costs),
            "semideviation": lambda: excess(self.mean(costs)),
        }[self.kind]()
        return self.mean(costs) + self.weight * risk

    def stocks(self, contract, others, limit):
        """Of the first item. Between these, the objective is linear or jumps up."""
        item = self.items[0]
        if not self.is_continuous:
            return [count * item.lot for count in range(MOST_LOTS + 1)]
        lines = [(c + others[k], s) for k in self.names for c, s in item.lines(k, contract)]
        if self.kind in ("cvar", "var", "worst"):
            pairs = combinations(lines, 2)
        else:
            pairs = product(lines, [(limit, 0), (self.threshold, 0)])
        crossings = {(b[0] - a[0]) / (a[1] - b[1]) for a, b in pairs if a[1] != b[1]}
        most = MOST_LOTS * item.lot
        return [x for x in {0, most, *item.demands, *crossings} if 0 <= x <= most]

    def optimum(self, with_tolerance=True):
        limit = self.threshold + with_tolerance * Fraction(1e-6 + 1e-8 * float(self.threshold))
        first, *rest = self.items
        best, choices = math.inf, list(product((0, 1), range(MOST_LOTS + 1)))
        for contract, *chosen in product((0, 1), *[choices] * len(rest)):
            pairs = list(zip(rest, chosen, strict=True))
            others = [sum(i.cost(k, c, n * i.lot) for i, (c, n) in pairs) for k in self.names]
            for stock in self.stocks(contract, others, limit):
                costs = [first.cost(k, contract, stock) + others[k] for k in self.names]
                best = min(best, self.value(costs, limit))
        return float(best)

    def scenario(self, k):
        m = pyo.ConcreteModel()
        m.item = pyo.Block(range(len(self.items)))
        first_stage, cost = [], 0
        for place, (b, item) in enumerate(zip(m.item.values(), self.items, strict=True)):
            demand, lot = float(item.demands[k]), float(item.lot)
            b.contract = pyo.Var(domain=pyo.Binary)
            if place == 0 and self.is_continuous:
                b.ahead = stock = pyo.Var(bounds=(0, MOST_LOTS * lot))
            else:
                b.ahead = pyo.Var(domain=pyo.Integers, bounds=(0, MOST_LOTS))
                stock = lot * b.ahead
            b.spot, b.called, b.sold = (pyo.Var(domain=pyo.NonNegativeReals) for _ in range(3))
            b.meet = pyo.Constraint(expr=stock + b.spot + b.called - b.sold == demand)
            b.only = pyo.Constraint(expr=b.called <= 2 * demand * b.contract)
            if item.charge:
                b.shops = pyo.Var(domain=pyo.Binary)
                b.charged = pyo.Constraint(expr=b.spot <= demand * b.shops)
                cost += float(item.charge) * b.shops
            cost += float(item.fee) * b.contract + float(item.ahead) * stock
            cost += float(item.spot) * b.spot + float(item.called) * b.called
            cost -= float(item.resale) * b.sold
            first_stage += [b.contract, b.ahead]
        m.cost = pyo.Objective(expr=cost)
        m._mpisppy_probability = float(self.chances[k])
        sputils.attach_root_node(m, 0, first_stage)
        return m
