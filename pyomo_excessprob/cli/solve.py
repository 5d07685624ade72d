"""Find the plan with the least mean_weight * E[cost] + weight * P(cost > threshold)."""

import argparse
from pathlib import Path

from .. import api
from ..errors import InputError
from ..options import Options
from ..result import Result
from ..session import Job, Session
from . import flags
from .model import Model
from .solution_files import require_writable_solution, write_solution


def add_arguments(parser: argparse.ArgumentParser, model: Model) -> None:
    flags.add_objective(parser)
    add = flags.add_solving(parser, gap="1e-4")
    add("--node-limit", type=int, metavar="N", help="stop after so many nodes")
    add("--rounding-spoke", action="store_true", help="give half of the MPI ranks to the spoke")
    add("--EF", action="store_true", help="solve the extensive form instead")
    add("--solution-base-name", metavar="NAME", help="write NAME.csv, NAME.npy and NAME_soldir")
    add("--checkpoint", metavar="FILE", help="save the search here, and resume from it")
    add("--write-failed", metavar="FOLDER", help="for scenarios that the solver fails on")
    model.add_arguments(parser)


def run(parsed: argparse.Namespace, model: Model, started: float) -> int:
    options = Options(**flags.options_from(parsed, model))
    if parsed.solution_base_name:
        require_writable_solution(parsed.solution_base_name)
    if (
        parsed.json
        and parsed.checkpoint
        and Path(parsed.json).resolve() == Path(parsed.checkpoint).resolve()
    ):
        raise InputError("The result would overwrite the checkpoint. Give them different files.")
    unwritten = [parsed.json] if parsed.json and flags.is_first_rank() else []

    def write(session: Session | None, result: Result) -> None:
        while unwritten:
            result.write_json(unwritten.pop())
        if parsed.solution_base_name and session:
            write_solution(parsed.solution_base_name, session, result, model.module)

    source = model.source(parsed)
    denouement = getattr(model.module, "scenario_denouement", None)
    result = api.run(Job(source, options, started, denouement, write))
    write(None, result)  # a run that was stopped while it built its scenarios has not yet
    return flags.NO_SOLUTION if result.objective is None else 0
