"""A peer: the big-M extensive form in a MILP solver, with every core and nothing else."""

import argparse
import json
import math
import os
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_excessprob.extensive import ExtensiveForm, has_moving_levels, with_indicators
from pyomo_excessprob.options import Options
from pyomo_excessprob.parallel.communicator import Communicator
from pyomo_excessprob.presolve.big_m import derive_big_m
from pyomo_excessprob.presolve.switches import with_switches
from pyomo_excessprob.problem import Box, Program, Scenario, assemble
from pyomo_excessprob.search.limits import Limits
from pyomo_excessprob.solvers import Highs, LicenceError, Outcome, Request, governed_by, make_solver

from .scenarios import read_scenarios


def build(scenarios: list[Scenario], big_m: float | None) -> Program | None:
    """Without a given M, each is derived. None if one cannot be."""
    if any(risk.cap is not None for risk in scenarios[0].risks):
        scenarios = with_switches(assemble(scenarios, Communicator())).scenarios
    scenarios = [replace(s, risks=tuple(r for r in s.risks if r.weight > 0)) for s in scenarios]
    programs, span = [], None
    for scenario in scenarios:
        big_ms = [big_m] * len(scenario.risks)
        if None in big_ms:
            big_ms = [derived.value for derived in derive_big_m(scenario)]
        if math.inf in big_ms:
            return None
        programs.append(with_indicators(scenario, big_ms))
    if has_moving_levels(scenarios[0]):
        lower_bounds = np.array(
            [Highs().load(s.program.relaxed()).solve().bound for s in scenarios]
        )
        span = Box(
            lower_bounds,
            lower_bounds + (big_m or sys.exit("The value at risk needs a peer_big_m.")),
        )
    form = ExtensiveForm(scenarios, programs)
    form.tie(span=span)
    return form.program


def main() -> None:
    started = time.monotonic()
    parser = argparse.ArgumentParser(allow_abbrev=False)
    for flag in ("--big-m", "--rel-gap", "--time-limit"):
        parser.add_argument(flag, type=float)
    parser.add_argument("--solver-name")
    parser.add_argument("--json", type=Path)
    given, flags = parser.parse_known_args()
    if (program := build(read_scenarios(flags), given.big_m)) is None:
        nothing = {"status": "unable", "objective": None, "bound": None, "history": []}
        given.json.write_text(json.dumps(nothing | {"seconds": 0.0}))
        return
    history: list[dict[str, Any]] = []

    def record(bound: float, best: float) -> dict[str, Any]:
        ends = {"bound": bound, "objective": best}
        history.append(
            {key: value if math.isfinite(value) else None for key, value in ends.items()}
        )
        history[-1]["seconds"] = time.monotonic() - started
        return history[-1]

    def watch(bound: float, best: float) -> bool:
        if not history or time.monotonic() - started > history[-1]["seconds"] + 0.2:
            record(bound, best)
        return False

    limits = Limits(Communicator(), started, Options(time_limit=given.time_limit))
    request = Request(rel_gap=given.rel_gap, abs_gap=1e-6, watch=watch)
    options = {"parallel": "on"} if given.solver_name == "highs" else {}
    try:
        model = make_solver(given.solver_name, options).load(program, os.cpu_count() or 1)
        with governed_by(limits):
            found = model.solve(request)
        best = math.inf if found.values is None else program.cost @ found.values + program.offset
        status = "optimal" if found.outcome is Outcome.OPTIMAL else "time_limit"
        last = record(found.bound, float(best))
    except LicenceError:
        status, last = "unable", record(-math.inf, math.inf)
    given.json.write_text(json.dumps({"status": status, **last, "history": history}))


if __name__ == "__main__":
    main()
