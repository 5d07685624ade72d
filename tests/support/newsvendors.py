"""Stock bought ahead at 3 a unit, for a lognormal demand. All its chances have a closed form."""

import math
from statistics import NormalDist

import numpy as np
import pyomo.environ as pyo

from pyomo_excessprob import StochasticProgram

BUDGET, LOG_DEMAND = 650, NormalDist(4.5, 0.35)


def draw(rng, count):
    return {"demand": rng.lognormal(LOG_DEMAND.mean, LOG_DEMAND.stdev, count)}


def newsvendor(trucks=False, whole=False, most_rush=None):
    """What is short comes at 7 a unit or, with `trucks`, in loads of 10 at 70 each."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=0.0)
    m.stock = pyo.Var(bounds=(0, 300), domain=pyo.Integers if whole else pyo.Reals)
    m.rush = pyo.Var(bounds=(0, most_rush))
    m.meet = pyo.Constraint(expr=m.stock + m.rush >= m.demand)
    if trucks:
        m.trucks = pyo.Var(domain=pyo.NonNegativeIntegers)
        m.carry = pyo.Constraint(expr=m.rush <= 10 * m.trucks)
    m.cost = pyo.Objective(expr=3 * m.stock + (70 * m.trucks if trucks else 7 * m.rush))
    return m


model = newsvendor()  # for --pyomo-model


def program(**kind):
    return StochasticProgram(newsvendor(**kind), draw, "stock")


def costs(stock, demands, trucks=False):
    short = np.maximum(demands - stock, 0)
    return 3 * stock + (70 * np.ceil(short / 10 - 1e-9) if trucks else 7 * short)


def chance_above(demand):
    return 1 - LOG_DEMAND.cdf(math.log(demand))


def true_chance(stock, trucks=False):
    left = BUDGET - 3 * stock
    return chance_above(stock + (10 * math.floor(left / 70 + 1e-7) if trucks else left / 7))


def true_mean(stock):
    """Without trucks."""
    mean, spread = LOG_DEMAND.mean, LOG_DEMAND.stdev
    above = math.exp(mean + spread**2 / 2) * (1 - LOG_DEMAND.cdf(math.log(stock) - spread**2))
    return 3 * stock + 7 * (above - stock * chance_above(stock))
