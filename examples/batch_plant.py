"""A batch plant for expandable polystyrene, as an mpi-sppy model module.

The structure follows the description in section 4 of Schultz and Tiedemann (2002). Their data
was never published: every number here is ours, so results cannot be compared with theirs.

Reactors polymerise whole batches by recipe. Each of two polymer types has a finishing line: a
mixing tank feeds a separation stage, which sorts the beads into grain sizes. When each
separation stage runs is decided first; batches and feed rates follow once demand is known.
Masses are in batches, and costs in thousands.
"""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils import sputils


@dataclass(frozen=True)
class Products:
    grains: tuple[str, ...]
    yields: dict[int, tuple[float, ...]]  # of each recipe, by grain size
    mean_demand: dict[str, tuple[float, ...]]  # of each line in a period, by grain size


# Each recipe aims at one grain size, and the middle two also yield a neighbour.
WHOLE = Products(
    ("fine", "small", "medium", "coarse"),
    {1: (1, 0, 0, 0), 2: (0.25, 0.75, 0, 0), 3: (0, 0, 0.75, 0.25), 4: (0, 0, 0, 1)},
    {"A": (0.7, 1.1, 1.0, 0.6), "B": (0.5, 0.9, 0.8, 0.5)},
)
# Every recipe yields every size, and orders are for any amount. The MILPs are far harder.
FRACTIONAL = Products(
    ("fine", "medium", "coarse"),
    {1: (0.70, 0.25, 0.05), 2: (0.35, 0.55, 0.10), 3: (0.10, 0.55, 0.35), 4: (0.05, 0.25, 0.70)},
    {"A": (1.1, 1.5, 0.9), "B": (0.7, 1.2, 0.9)},
)
LINES = ["A", "B"]
PERIODS = [1, 2, 3, 4, 5]
RECIPES = [1, 2, 3, 4]
REACTOR_BATCHES = 8  # in a period; each extra shift and each rented reactor adds one
SHIFT_COSTS, RENTS = {"evening": 1.0, "night": 2.0}, {1: 4.0, 2: 5.0, 3: 6.0, 4: 7.0}
LINE_BATCHES = 8  # that one tank can take in a period
TANK = 3.0
FEED = (3.0, 7.0)  # in a period in which the line runs
MIN_UP, MIN_DOWN = 3, 2

BATCH_COST = 1.0
RUNNING_COST, START_COST, STOP_COST, WARM_START_COST = 5.0, 4.0, 2.0, 3.0
BACKLOG_COST, UNSERVED_COST = 1.0, 4.0  # for a period of delay; at the end of the horizon


def draw_demand(number, seed, products=WHOLE):
    """Each polymer has a market level, around which its orders vary."""
    random = np.random.default_rng([seed, number])
    demand = {}
    for line in LINES:
        market = random.lognormal(-0.06, 0.35)
        for grain, mean in zip(products.grains, products.mean_demand[line], strict=True):
            for period in PERIODS:
                demand[line, grain, period] = (
                    round(mean * market * random.gamma(4, 0.25), 2)
                    if products is FRACTIONAL
                    else int(random.poisson(mean * market))
                )
    return demand


def scenario_creator(name, num_scens=None, seed=0, fractional=False):
    products = FRACTIONAL if fractional else WHOLE
    m = pyo.ConcreteModel(name)
    add_separation_stages(m)
    add_reactors(m)
    add_tanks(m)
    add_orders(m, draw_demand(sputils.extract_num(name), seed, products), products)
    m.cost = pyo.Objective(expr=m.running_cost + m.switching_cost + m.batch_cost + m.deficit_cost)
    m._mpisppy_probability = 1 / num_scens if num_scens else "uniform"
    sputils.attach_root_node(m, m.running_cost, [m.running])
    return m


def add_separation_stages(m):
    """Period 0 is the state in which a stage enters the horizon."""
    m.running = pyo.Var(LINES, [0, *PERIODS], domain=pyo.Binary)
    m.start = pyo.Var(LINES, PERIODS, domain=pyo.Binary)
    m.stop = pyo.Var(LINES, PERIODS, domain=pyo.Binary)

    def change(line, t):
        return m.running[line, t] - m.running[line, t - 1]

    @m.Constraint(LINES, PERIODS)
    def switch(m, line, t):
        return m.start[line, t] - m.stop[line, t] == change(line, t)

    @m.Constraint(LINES, PERIODS)
    def one_switch(m, line, t):
        return m.start[line, t] + m.stop[line, t] <= 1

    @m.Constraint(LINES, PERIODS, range(1, MIN_UP))
    def stay_up(m, line, t, later):
        if t + later > PERIODS[-1]:
            return pyo.Constraint.Skip
        return change(line, t) <= m.running[line, t + later]

    @m.Constraint(LINES, PERIODS, range(1, MIN_DOWN))
    def stay_down(m, line, t, later):
        if t + later > PERIODS[-1]:
            return pyo.Constraint.Skip
        return -change(line, t) <= 1 - m.running[line, t + later]

    m.running_cost = pyo.Expression(
        expr=sum((RUNNING_COST if t else WARM_START_COST) * on for (_, t), on in m.running.items())
    )
    m.switching_cost = pyo.Expression(
        expr=START_COST * sum(m.start.values()) + STOP_COST * sum(m.stop.values())
    )


def add_reactors(m):
    m.batches = pyo.Var(LINES, RECIPES, PERIODS, domain=pyo.Integers, bounds=(0, LINE_BATCHES))
    m.shift = pyo.Var(SHIFT_COSTS, PERIODS, domain=pyo.Binary)
    m.rent = pyo.Var(RENTS, domain=pyo.Binary)

    @m.Constraint(PERIODS)
    def reactor_time(m, t):
        extra = sum(m.shift[:, t]) + sum(m.rent.values())
        return sum(m.batches[:, :, t]) <= REACTOR_BATCHES + extra

    @m.Constraint(PERIODS)
    def evening_first(m, t):
        return m.shift["night", t] <= m.shift["evening", t]

    @m.Constraint(LINES, PERIODS)
    def line_open(m, line, t):
        return sum(m.batches[line, :, t]) <= LINE_BATCHES * m.running[line, t]

    m.batch_cost = pyo.Expression(
        expr=BATCH_COST * sum(m.batches.values())
        + sum(SHIFT_COSTS[shift] * used for (shift, _), used in m.shift.items())
        + sum(RENTS[reactor] * rented for reactor, rented in m.rent.items())
    )


def add_tanks(m):
    """A tank is drained before its line stops."""
    m.level = pyo.Var(LINES, PERIODS, domain=pyo.NonNegativeReals)  # at the period's end
    m.limits = pyo.ConstraintList()
    for line, t in m.level:
        before = m.level[line, t - 1] if t > 1 else 0
        feed = before + sum(m.batches[line, :, t]) - m.level[line, t]
        m.limits.add(feed >= FEED[0] * m.running[line, t])
        m.limits.add(feed <= FEED[1] * m.running[line, t])
        m.limits.add(m.level[line, t] <= TANK * m.running[line, min(t + 1, PERIODS[-1])])


def add_orders(m, demand, products):
    m.deficit = pyo.Var(LINES, products.grains, PERIODS, domain=pyo.NonNegativeReals)

    @m.Constraint(LINES, products.grains, PERIODS)
    def deliver(m, line, grain, t):
        so_far = range(1, t + 1)
        shares = {r: products.yields[r][products.grains.index(grain)] for r in RECIPES}
        made = sum(shares[r] * m.batches[line, r, s] for r in RECIPES for s in so_far)
        ordered = sum(demand[line, grain, s] for s in so_far)
        return made + m.deficit[line, grain, t] >= ordered

    m.deficit_cost = pyo.Expression(
        expr=sum(
            (UNSERVED_COST if t == PERIODS[-1] else BACKLOG_COST) * deficit
            for (_, _, t), deficit in m.deficit.items()
        )
    )


def scenario_names_creator(num_scens, start=None):
    start = start or 0
    return [f"scen{number}" for number in range(start, start + num_scens)]


def inparser_adder(cfg):
    cfg.num_scens_required()
    cfg.add_to_config("seed", "picks the set of scenarios (default 0)", int, 0)
    cfg.add_to_config("fractional", "fractional orders and finer yields", bool, False)


def kw_creator(cfg):
    return {"num_scens": cfg.num_scens, "seed": cfg.seed, "fractional": cfg.fractional}


def scenario_denouement(rank, name, scenario):
    """mpi-sppy asks for this function; the plant has nothing to add to the summary."""
