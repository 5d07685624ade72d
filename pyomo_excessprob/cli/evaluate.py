"""Try a saved plan on other scenarios, or on a fresh sample."""

import argparse

from ..analysis.evaluation import Wanted, validate
from ..analysis.plans import open_plan
from ..parallel.mpi import is_first_rank
from . import flags
from .model import Model


def add_arguments(parser: argparse.ArgumentParser, model: Model) -> None:
    add = parser.add_argument_group("evaluation").add_argument
    add("--first-stage", required=True, metavar="FILE", help="a result, or a CSV, JSON or .npy")
    add("--confidence", type=float, default=0.95, help="of a sample's intervals (default 0.95)")
    add("--vss", action="store_true", help="add the value of the stochastic solution")
    add("--evpi", action="store_true", help="add the value of perfect information")
    flags.add_objective(parser, model, cap=False)
    flags.add_solving(parser, model, gap=None)
    model.add_arguments(parser)


def run(parsed: argparse.Namespace, model: Model, started: float) -> int:
    options, plan = flags.options_from(parsed, model), open_plan(parsed.first_stage)
    wanted = Wanted(parsed.sample is not None, parsed.confidence, parsed.vss, parsed.evpi)
    # Not the seed that solving takes by default, so that the sample is fresh.
    result = validate(model.source(parsed, default_seed=1), plan, wanted, options, started)
    if parsed.json and is_first_rank():
        result.write_json(parsed.json)
    return flags.NO_SOLUTION if result.objective is None else 0
