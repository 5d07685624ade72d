"""Where to open depots, among too many sites to list the choices. An mpi-sppy model module.

Once demand is known, each town is served whole by one open depot nearby, or by a courier.
The map and all numbers are made up.
"""

from functools import cache

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils import sputils

NEARBY = 6  # sites that can serve a town
COURIER = 3.0  # per unit; a depot's own delivery costs four times the distance


@cache
def draw_map(sites, towns, seed):
    random = np.random.default_rng(seed)
    places, homes = random.random((sites, 2)), random.random((towns, 2))
    distance = np.linalg.norm(homes[:, None] - places, axis=2)
    return homes, distance, random.integers(30, 70, sites), random.integers(10, 30, towns)


def scenario_creator(name, num_scens=None, sites=50, towns=40, capacity=200, seed=0):
    homes, distance, rent, usual = draw_map(sites, towns, seed)
    random = np.random.default_rng([seed, sputils.extract_num(name)])
    boom = np.exp(-8 * ((homes - random.random(2)) ** 2).sum(axis=1))  # around a random spot
    demand = random.poisson(usual * random.uniform(0.6, 1.2) * (1 + boom))
    routes = [(t, int(s)) for t in range(towns) for s in np.argsort(distance[t])[:NEARBY]]

    m = pyo.ConcreteModel(name)
    m.open = pyo.Var(range(sites), domain=pyo.Binary)
    m.serve = pyo.Var(routes, domain=pyo.Binary)
    m.courier = pyo.Var(range(towns), domain=pyo.Binary)
    m.rules = pyo.ConstraintList()
    for town in range(towns):
        m.rules.add(sum(m.serve[t, s] for t, s in routes if t == town) + m.courier[town] == 1)
    for town, site in routes:
        m.rules.add(m.serve[town, site] <= m.open[site])
    for site in range(sites):
        load = sum(int(demand[t]) * m.serve[t, s] for t, s in routes if s == site)
        m.rules.add(load <= capacity * m.open[site])

    m.rent = pyo.Expression(expr=sum(int(rent[site]) * m.open[site] for site in range(sites)))
    m.cost = pyo.Objective(
        expr=m.rent
        + sum(round(4 * distance[t, s] * demand[t], 2) * m.serve[t, s] for t, s in routes)
        + sum(COURIER * int(demand[town]) * m.courier[town] for town in range(towns))
    )
    m._mpisppy_probability = 1 / num_scens if num_scens else "uniform"
    sputils.attach_root_node(m, m.rent, [m.open])
    return m


def scenario_names_creator(num_scens, start=None):
    start = start or 0
    return [f"scen{number}" for number in range(start, start + num_scens)]


def inparser_adder(cfg):
    cfg.num_scens_required()
    cfg.add_to_config("sites", "candidate sites (default 50)", int, 50)
    cfg.add_to_config("towns", "towns to serve (default 40)", int, 40)
    cfg.add_to_config("capacity", "of a depot (default 200)", int, 200)
    cfg.add_to_config("seed", "picks the map and the scenarios (default 0)", int, 0)


def kw_creator(cfg):
    return {name: cfg[name] for name in ("num_scens", "sites", "towns", "capacity", "seed")}


def scenario_denouement(rank, name, scenario):
    """mpi-sppy asks for this function; there is nothing to add to the summary."""
