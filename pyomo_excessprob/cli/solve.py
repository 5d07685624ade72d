"""Find the plan with the least mean_weight * E[cost] + weight * P(cost > threshold)."""

import argparse
import sys

from ..confidence import Request, solve_with_confidence
from ..confidence.experiment import Held
from ..options import Options
from ..parallel.mpi import is_first_rank
from ..result import NOT_SHOWN
from ..runner.job import Job
from ..runner.memory import Memory
from ..runner.outputs import Outputs
from ..runner.solution_files import Files
from ..sample import Sample
from ..solving import run_and_write
from . import flags
from .model import Model


def add_arguments(parser: argparse.ArgumentParser, model: Model) -> None:
    flags.add_objective(parser, model)
    add = flags.add_solving(parser, model, gap="1e-4")
    add("--node-limit", type=int, metavar="N", help="stop after so many nodes")
    if not model.has_flag("confidence"):
        words = "such as 0.95: show on fresh draws that the caps hold, or else bound the true gap"
        add("--confidence", type=float, metavar="LEVEL", help=words)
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
    confidence = None if model.has_flag("confidence") else parsed.confidence
    module, made = model.module, list[Outputs]()
    if confidence is None:
        first = Held(None, model.source(parsed), Memory())
    else:
        sources = model.drawn(parsed)
        sources(Sample(1, 0))  # a module's hook may change the solver's settings
    options, start = Options(**flags.options_from(parsed, model)), flags.start_of(parsed)
    suggest = start.start_in if start else None

    def outputs(held: Held) -> Outputs:
        denouement = module.denouement if module else None
        job = Job(held.source, options, started, denouement, suggest=suggest)
        paths = parsed.solution_base_name, parsed.write_xhat_file
        made.append(Outputs(job, parsed.json, Files(*paths, module and module.hooks, model.cfg)))
        return made[-1]

    if confidence is None:
        result = run_and_write(outputs(first))
    else:
        request = Request(confidence, parsed.sample, parsed.seed or 0, options, started, suggest)
        result, _ = solve_with_confidence(sources, request, outputs)
    if parsed.quiet and result.objective is None and is_first_rank():
        print(f"excessprob: no plan ({result.status}). {result.message}", file=sys.stderr)
    elif parsed.quiet and result.message.startswith(NOT_SHOWN) and is_first_rank():
        print(f"excessprob: {result.message}", file=sys.stderr)
    if made[-1].failures:
        return flags.FAILURE
    return flags.NO_SOLUTION if result.objective is None else 0
