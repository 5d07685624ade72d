"""Find the plan with the least mean_weight * E[cost] + weight * P(cost > threshold)."""

import argparse

from .. import api
from ..options import Options
from ..outputs import Outputs
from ..session import Job
from . import flags
from .model import Model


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
    source = model.source(parsed)
    job = Job(source, options, started, getattr(model.module, "scenario_denouement", None))
    outputs = Outputs(job, parsed.json, parsed.solution_base_name, model.module)
    result = api.run_and_write(outputs)
    if outputs.failures:
        return flags.FAILURE
    return flags.NO_SOLUTION if result.objective is None else 0
