"""Find the plan with the least mean_weight * E[cost] + weight * P(cost > threshold)."""

import argparse
from dataclasses import fields
from typing import Any

from .. import api
from ..options import Options
from ..result import Result
from ..session import Job, Session
from ..storage import require_writable
from .model import Model
from .solution_files import require_writable_solution, write_solution

NO_SOLUTION = 3


def add_solver_arguments(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("solving")
    add = group.add_argument
    add("--solver-name", metavar="NAME", help="highs (the default) or gurobi")
    add("--solver-options", metavar="TEXT", help='for the scenarios\' solver: "key=value ..."')
    add("--time-limit", type=float, metavar="SECONDS", help="stop with the best found so far")
    add("--json", metavar="FILE", help="write the result")
    add("--quiet", action="store_true", help="print no log")
    return group


def add_gap_arguments(group: Any) -> None:
    group.add_argument("--rel-gap", type=float, metavar="GAP", help="to prove (default 1e-4)")
    group.add_argument("--abs-gap", type=float, metavar="GAP", help="also enough (default 1e-6)")


def add_arguments(parser: argparse.ArgumentParser, model: Model) -> None:
    add = parser.add_argument_group("objective").add_argument
    add("--threshold", type=float, metavar="T", help="the budget; for a profit, its floor")
    add("--weight", type=float, metavar="W", help="the price of an excess that is certain")
    add("--mean-weight", type=float, metavar="W", help="multiplies the mean (default 1)")
    group = add_solver_arguments(parser)
    add_gap_arguments(group)
    add = group.add_argument
    add("--node-limit", type=int, metavar="N", help="stop after so many nodes")
    add("--rounding-spoke", action="store_true", help="give half of the MPI ranks to the spoke")
    add("--EF", action="store_true", help="solve the extensive form instead")
    add("--solution-base-name", metavar="NAME", help="write NAME.csv, NAME.npy and NAME_soldir")
    model.add_arguments(parser)


def options_from(parsed: argparse.Namespace, model: Model) -> Options:
    given = {option.name: getattr(parsed, option.name, None) for option in fields(Options)}
    given["verbose"] = not parsed.quiet
    return Options(**{k: v for k, v in given.items() if v is not None and not model.declares(k)})


def run(parsed: argparse.Namespace, model: Model, started: float) -> int:
    options = options_from(parsed, model)
    if parsed.json:
        require_writable(parsed.json)
    if parsed.solution_base_name:
        require_writable_solution(parsed.solution_base_name)

    def write(session: Session, result: Result) -> None:
        if parsed.json and session.comm.rank == 0:
            result.write_json(parsed.json)
        if parsed.solution_base_name:
            write_solution(parsed.solution_base_name, session, result, model.module)

    source = model.source(parsed)
    denouement = getattr(model.module, "scenario_denouement", None)
    result = api.run(Job(source, options, started, denouement, write))
    return NO_SOLUTION if result.objective is None else 0
