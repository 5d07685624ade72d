"""Arcs are built first. Then each scenario has to ship its demands from node 0 along them."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils import sputils
from scipy.optimize import linprog


def network(nodes):
    """The arcs, and what each costs to build."""
    arcs = [(i, j) for i, j in itertools.permutations(range(nodes), 2) if j]
    prices = np.random.default_rng(nodes).integers(50, 200, len(arcs))
    return dict(zip(arcs, prices.tolist(), strict=True))


def data(name, nodes):
    """Each arc's capacity and cost a unit, and the demands of the nodes from 1 on."""
    rng, count = np.random.default_rng(sputils.extract_num(name)), len(network(nodes))
    return rng.uniform(8, 20, count), rng.uniform(1, 9, count), rng.uniform(0, 6, nodes - 1)


def scenario_creator(name, nodes):
    prices, (capacities, costs, demands) = network(nodes), data(name, nodes)
    m = pyo.ConcreteModel()
    m.build = pyo.Var(list(prices), domain=pyo.Binary)
    m.flow = pyo.Var(list(prices), domain=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()
    for arc, capacity in zip(prices, capacities, strict=True):
        m.rows.add(m.flow[arc] <= capacity * m.build[arc])
    for node, demand in enumerate(demands, 1):
        m.rows.add(sum(m.flow[:, node]) - sum(m.flow[node, :]) == demand)
    building = sum(price * m.build[arc] for arc, price in prices.items())
    m.cost = pyo.Objective(expr=building + sum(costs * [m.flow[arc] for arc in prices]))
    sputils.attach_root_node(m, building, [m.build])
    return m


def costs_by_design(names, nodes):
    """Of each scenario, for every set of arcs that serves all of them."""
    prices = network(nodes)
    balance = [[(j == node) - (i == node) for i, j in prices] for node in range(1, nodes)]
    for built in itertools.product((0, 1), repeat=len(prices)):
        if not all(np.maximum(balance, 0) @ built):
            continue
        shipping = []
        for capacities, costs, demands in (data(name, nodes) for name in names):
            bounds = [(0, most) for most in capacities * built]
            found = linprog(costs, A_eq=balance, b_eq=demands, bounds=bounds)
            shipping.append(found.fun if found.success else math.inf)
        if max(shipping) < math.inf:
            yield np.dot(built, list(prices.values())) + np.array(shipping)


def scenario_names_creator(count, start=None):
    return [f"scen{index}" for index in range(count)]


def inparser_adder(cfg):
    cfg.num_scens_required()
    cfg.add_to_config("nodes", "in the network", int, 4)


def kw_creator(cfg):
    return {"nodes": cfg.nodes}
