"""Find the plan with the least mean_weight * E[cost] + weight * P(cost > threshold)."""

import argparse
import sys
from dataclasses import replace

from ..options import Options
from ..parallel.mpi import is_first_rank
from ..runner.job import Job
from ..runner.outputs import Outputs
from ..runner.solution_files import Files
from ..solving import run_and_write
from . import flags
from .model import Model


def add_arguments(parser: argparse.ArgumentParser, model: Model) -> None:
    flags.add_objective(parser, model)
    add = flags.add_solving(parser, model, gap="1e-4")
    add("--node-limit", type=int, metavar="N", help="stop after so many nodes")
    add("--rounding-spoke", action="store_true", help="give half of the MPI ranks to the spoke")
    add("--EF", action="store_true", help="solve the extensive form instead")
    add("--solution-base-name", metavar="NAME", help="write NAME.csv, NAME.npy and NAME_soldir")
    add("--write-xhat-file", metavar="FILE", help="write the plan in all tree nodes, as CSV")
    add("--xhat-from-file", metavar="FILE", help="mpi-sppy's name for --start")
    flags.add_start(add, model)
    add("--checkpoint", metavar="FILE", help="save the search here, and resume from it")
    add("--write-failed", metavar="FOLDER", help="for scenarios that the solver fails on")
    model.add_arguments(parser)


def run(parsed: argparse.Namespace, model: Model, started: float) -> int:
    source, module = model.source(parsed), model.module
    job = Job(
        source,
        Options(**flags.options_from(parsed, model)),
        started,
        module.denouement if module else None,
    )
    if start := flags.start_of(parsed):
        job = replace(job, suggest=start.start_in)
    files = Files(
        parsed.solution_base_name, parsed.write_xhat_file, module and module.hooks, model.cfg
    )
    outputs = Outputs(job, parsed.json, files)
    result = run_and_write(outputs)
    if parsed.quiet and result.objective is None and is_first_rank():
        print(f"excessprob: no plan ({result.status}). {result.message}", file=sys.stderr)
    if outputs.failures:
        return flags.FAILURE
    return flags.NO_SOLUTION if result.objective is None else 0
