"""100 to put into 20 shares, whose returns have heavy tails and one factor in common."""

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

SHARES = 20
_RISK = np.linspace(0.0, 1.0, SHARES)
_MEAN, _FACTOR, _OWN = 0.03 + 0.05 * _RISK, 0.025 + 0.06 * _RISK, 0.04 + 0.04 * _RISK


def draw(rng: np.random.Generator, count: int) -> dict[str, NDArray[np.float64]]:
    market, own = rng.standard_t(4, (count, 1)), rng.standard_t(4, (count, SHARES))
    return {"gain": _MEAN + _FACTOR * market + _OWN * own}


model = pyo.ConcreteModel()
model.gain = pyo.Param(range(SHARES), mutable=True, initialize=0.0)
model.hold = pyo.Var(range(SHARES), bounds=(0, 25))
model.loss = pyo.Var()
model.all_in = pyo.Constraint(expr=sum(model.hold.values()) == 100)
model.outcome = pyo.Constraint(expr=model.loss + pyo.sum_product(model.gain, model.hold) == 0)
model.cost = pyo.Objective(expr=model.loss)
