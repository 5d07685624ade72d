"""A model module: three example models, each with a cap on something other than its cost."""

from typing import Any

from mpisppy.tests.examples import aircond, farmer

from examples import depots
from pyomo_excessprob import ExcessProbability

_FACTORS = [6, 5, 4]
_USUAL = {name: default for name, (_, default) in aircond.parms.items()}


def _depots(name: str, count: int) -> Any:
    """In all years but one of forty, no town needs the courier."""
    m = depots.scenario_creator(name, count, sites=20)
    m.courier_needed = ExcessProbability(
        expr=sum(m.courier.values()), threshold=0, max_probability=0.025
    )
    return m


def _farmer(name: str, count: int) -> Any:
    """Nineteen years in twenty, no feed is bought."""
    m = farmer.scenario_creator(name, crops_multiplier=5, num_scens=count)
    bought = sum(m.QuantityPurchased.values())
    m.feed_bought = ExcessProbability(expr=bought, threshold=0, max_probability=0.05)
    return m


def _aircond(name: str, count: int) -> Any:
    """Nine times in ten, the last period needs no overtime."""
    m = aircond.scenario_creator(name, branching_factors=_FACTORS, **_USUAL)
    overtime = m.stage_models[len(_FACTORS) + 1].OvertimeProd
    m.overtime = ExcessProbability(expr=overtime, threshold=0, max_probability=0.1)
    return m


def inparser_adder(cfg: Any) -> None:
    cfg.num_scens_required()
    cfg.add_to_config("shape", "depots, farmer or aircond", str, "depots")


def kw_creator(cfg: Any) -> dict[str, Any]:
    return {"shape": cfg.shape, "count": cfg.num_scens}


def scenario_names_creator(num_scens: int, start: int | None = None) -> list[str]:
    return [f"scen{number}" for number in range(num_scens)]


def scenario_creator(name: str, shape: str, count: int) -> Any:
    return {"depots": _depots, "farmer": _farmer, "aircond": _aircond}[shape](name, count)
