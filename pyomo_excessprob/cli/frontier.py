"""Find every efficient pair of expected cost and probability of excess, with its plan."""

import argparse

from ..analysis.frontiers import trace
from ..parallel.mpi import is_first_rank
from . import flags
from .model import Model


def add_arguments(parser: argparse.ArgumentParser, model: Model) -> None:
    flags.add_objective(parser, model, weights=False)
    add = flags.add_solving(parser, model, gap="1e-6")
    add("--max-points", type=int, metavar="N", help="stop after the cheapest so many")
    flags.add_start(add, model)
    model.add_arguments(parser)


def run(parsed: argparse.Namespace, model: Model, started: float) -> int:
    source, options = model.source(parsed), flags.options_from(parsed, model)
    result = trace(source, options, parsed.max_points, started, flags.start_of(parsed))
    if parsed.json and is_first_rank():
        result.write_json(parsed.json)
    return 0 if result.points else flags.NO_SOLUTION
