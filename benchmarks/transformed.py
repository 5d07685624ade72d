"""A case as a transformed Pyomo model, for mpi-sppy's own ``generic_cylinders``."""

import contextlib
import json
import sys
from typing import Any

import pyomo.environ as pyo
from mpisppy.utils import sputils

from pyomo_excessprob import ExcessProbability
from pyomo_excessprob.solvers.through_pyomo import as_pyomo

_scenarios: list[Any] = []


def inparser_adder(cfg: Any) -> None:
    cfg.add_to_config("case", "the project's folder, the case's flags and its M", str, None)


def kw_creator(cfg: Any) -> dict[str, Any]:
    root, flags, big_m = json.loads(cfg.case)
    sys.path.insert(0, root)
    from benchmarks.scenarios import read_scenarios

    with contextlib.chdir(root):
        _scenarios[:] = read_scenarios(flags)
    return {"big_m": big_m}


def scenario_names_creator(num_scens: int | None) -> list[str]:
    return [f"scen{index}" for index in range(len(_scenarios))]


def scenario_creator(name: str, big_m: float | None) -> Any:
    scenario = _scenarios[sputils.extract_num(name)]
    program, (risk,) = scenario.program, scenario.risks
    m = as_pyomo(program)
    m.objective.expr += program.offset
    m._mpisppy_probability = scenario.probability
    sputils.attach_root_node(m, 0, [m.x[j] for j in scenario.shared.tolist()])
    m.risk = ExcessProbability(threshold=risk.threshold, weight=risk.weight)
    pyo.TransformationFactory("excessprob.bigm").apply_to(m, bigM=big_m)
    return m


def scenario_denouement(rank: int, name: str, scenario: Any) -> None:
    """Required by mpi-sppy."""
