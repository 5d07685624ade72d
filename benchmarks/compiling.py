"""The time until the matrices are ready: from a model and a table, and from a scenario_creator."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from mpisppy.utils import sputils

from pyomo_excessprob.modeling import PyomoSource
from pyomo_excessprob.runner.building import build
from pyomo_excessprob.sources import TableScenarios

PLANTS, HOURS = range(4), range(200)


def dispatch(row: Any = None) -> Any:
    """Plants are sized, and then meet each hour's demand. With a row, its data are numbers."""
    m = pyo.ConcreteModel()
    if row is None:
        demand, sun, price = (pyo.Param(HOURS, mutable=True, initialize=1) for _ in range(3))
        m.demand, m.sun, m.price = demand, sun, price
    else:
        demand, sun, price = np.split(row, 3)
    m.size = pyo.Var(PLANTS, domain=pyo.NonNegativeIntegers, bounds=(0, 20))
    m.make = pyo.Var(PLANTS, HOURS, domain=pyo.NonNegativeReals)
    m.buy, m.stored = (pyo.Var(HOURS, domain=pyo.NonNegativeReals) for _ in range(2))
    m.rows = pyo.ConstraintList()
    for t in HOURS:
        before = HOURS[t - 1]
        made = sum(m.make[p, t] for p in PLANTS)
        m.rows.add(made + m.buy[t] + 0.9 * m.stored[before] - m.stored[t] >= demand[t])
        m.rows.add(m.stored[t] <= 2 * m.size[0])
        for p in PLANTS:
            m.rows.add(m.make[p, t] <= (sun[t] if p == 0 else 1) * m.size[p])
            m.rows.add(m.make[p, t] - m.make[p, before] <= 0.5 * m.size[p])
    running = sum(price[t] * (9 * m.buy[t] + sum(p * m.make[p, t] for p in PLANTS)) for t in HOURS)
    m.cost = pyo.Objective(expr=sum((400 - 90 * p) * m.size[p] for p in PLANTS) + running)
    return m


def timed(make: Callable[[], Any]) -> tuple[float, list[Any]]:
    started = time.perf_counter()
    built = list(build(make()).scenarios)
    return time.perf_counter() - started, built


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=200)
    count = parser.parse_args().scenarios
    data = np.random.default_rng(0).uniform(0.5, 9, (count, 3 * len(HOURS)))
    table = pd.DataFrame(
        data, columns=[f"{n}[{t}]" for n in ("demand", "sun", "price") for t in HOURS]
    )

    def creator(place: int) -> Any:
        m = dispatch(data[place])
        sputils.attach_root_node(m, 0, [m.size])
        return m

    once, filled = timed(lambda: TableScenarios(dispatch(), table, "size")(None))
    each, built = timed(lambda: PyomoSource(creator, range(count)))
    for own, other in zip(filled, built, strict=True):
        assert abs(own.program.matrix - other.program.matrix).max() < 1e-12
        assert np.allclose(own.program.cost, other.program.cost)
    print(f"{filled[0].program.height:,} rows, {count} scenarios, the model's building included")
    print(f"a creator over a table: {each:.2f} s / {once:.2f} s = {each / once:.1f}")


if __name__ == "__main__":
    main()
