"""The command's entry point: its subcommands, its messages and its exit status."""

import gc
import sys
import time
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from ..errors import InputError
from ..parallel.mpi import failing_together, mpi_world
from ..parallel.signals import stopping_gracefully
from . import evaluate, frontier, report, solve, write
from .model import Model
from .mpisppy_flags import Parser

BAD_INPUT = 2
_COMMANDS = {
    "solve": solve,
    "frontier": frontier,
    "evaluate": evaluate,
    "report": report,
    "write": write,
}


def main(arguments: Sequence[str] | None = None) -> int:
    started, world = time.monotonic(), None
    if arguments is None:
        gc.freeze()  # the collector need not go through the imports again, nor at the exit
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            world = mpi_world()
            with failing_together(world), stopping_gracefully(passes_on=False):
                return _run(list(sys.argv[1:] if arguments is None else arguments), started)
        except InputError as error:
            if world is None or world.Get_rank() == 0:
                print(f"excessprob: error: {error}", file=sys.stderr, flush=True)
            return BAD_INPUT


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"excessprob: warning: {message}", file=sys.stderr, flush=True)


def _run(arguments: list[str], started: float) -> int:
    parser = Parser(
        prog="excessprob",
        description="Stochastic programs with a low expected cost and a low chance of excess.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=version("pyomo_excessprob"))
    commands = parser.add_subparsers(dest="command", required=True)
    model = Model(arguments)
    for name, command in _COMMANDS.items():
        summary = (command.__doc__ or "").splitlines()[0]
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.add_arguments(sub, model)
    parsed = model.parse(parser, _with_negative_values_attached(arguments))
    return _COMMANDS[parsed.command].run(parsed, model, started)


def _with_negative_values_attached(arguments: list[str]) -> list[str]:
    """argparse takes ``-5.5e4`` for a flag."""
    joined: list[str] = []
    for word in arguments:
        looks_negative = word[:1] == "-" and word[1:2] in tuple("0123456789.")
        is_plain = word[1:].replace(".", "", 1).isdigit()
        if looks_negative and not is_plain and joined and joined[-1].startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
