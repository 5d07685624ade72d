"""Write the problem for another solver: the extensive form as MPS or LP, or SMPS."""

import argparse
from pathlib import Path

from ..analysis.export import export
from ..options import Options
from . import flags
from .model import Model


def add_arguments(parser: argparse.ArgumentParser, model: Model) -> None:
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="FILE", help="NAME.mps, .lp or .smps"
    )
    flags.add_objective(parser, model)
    parser.set_defaults(json=None, quiet=True)
    model.add_arguments(parser)


def run(parsed: argparse.Namespace, model: Model, started: float) -> int:
    export(
        model.source(parsed), Options(**flags.options_from(parsed, model)), parsed.output, started
    )
    return 0
