"""What the commands that solve have in common."""

import argparse
from dataclasses import fields, replace
from typing import Any

from ..analysis.plans import SavedPlan, open_plan
from ..errors import InputError
from ..files import require_writable
from ..options import Options
from . import measures
from .model import Model

FAILURE, NO_SOLUTION = 1, 3


def add_objective(
    parser: argparse.ArgumentParser, model: Model, weights: bool = True, cap: bool = True
) -> None:
    add = parser.add_argument_group("objective").add_argument
    add("--threshold", type=float, metavar="T", help="the budget; for a profit, its floor")
    if weights:
        add("--weight", type=float, metavar="W", help="the price of an excess that is certain")
        add("--mean-weight", type=float, metavar="W", help="multiplies the mean (default 1)")
    if cap:
        add("--max-probability", type=float, metavar="A", help="allow an excess no more often")
    if cap and not model.has_flag("fix"):
        add("--fix", action="append", metavar="NAME=VALUE", help="hold a first-stage variable")
    measures.add_arguments(parser, model.has_flag, chance_only=not weights)


def add_solving(parser: argparse.ArgumentParser, model: Model, gap: str | None) -> Any:
    """Returns the group's `add_argument`. `gap` is the default, for a command that proves one."""
    add = parser.add_argument_group("solving").add_argument
    add("--solver-name", metavar="NAME", help="highs (the default), gurobi, or a Pyomo MILP solver")
    add("--solver-options", metavar="TEXT", help='for the scenarios\' solver: "key=value ..."')
    if gap:
        add("--rel-gap", type=float, metavar="GAP", help=f"the gap to prove (default {gap})")
        add("--abs-gap", type=float, metavar="GAP", help="a gap that is also enough (default 1e-6)")
    add("--time-limit", type=float, metavar="SECONDS", help="stop with what has been found")
    for flag, kind, name, words in (
        ("work_limit", float, "UNITS", "stop at the same place in every run; a unit is about 1 s"),
        ("random_seed", int, "N", "for the solvers' random choices (default 0)"),
    ):
        if not model.declares(flag):
            add("--" + flag.replace("_", "-"), type=kind, metavar=name, help=words)
    add("--cores", type=int, metavar="N", help="outside MPI, use so many (default: the idle ones)")
    add("--solver-log-dir", metavar="FOLDER", help="for the solver's own logs")
    add("--json", metavar="FILE", help="write the result")
    add("--quiet", action="store_true", help="print neither the log nor the summary")
    return add


def add_start(add: Any, model: Model) -> None:
    if not model.has_flag("start"):
        add("--start", metavar="FILE", help="a plan to try first, whole or in part")


def start_of(parsed: argparse.Namespace) -> SavedPlan | None:
    if path := getattr(parsed, "start", None):
        return open_plan(path)
    path = getattr(parsed, "xhat_from_file", None)
    return replace(open_plan(path), source="xhat file") if path else None


def _held(words: list[str]) -> dict[str, float]:
    values = {}
    for name, _, value in (word.rpartition("=") for word in words):
        try:
            values[name.strip()] = float(value if name else "")
        except ValueError:
            raise InputError(
                f"--fix has {name + '=' * bool(name) + value!r}. Write it like 'open[north]=1'."
            ) from None
    return values


def options_from(parsed: argparse.Namespace, model: Model) -> dict[str, Any]:
    """Also makes sure, before any work, that the result can be written."""
    if parsed.json:
        require_writable(parsed.json)
    given = {option.name: getattr(parsed, option.name, None) for option in fields(Options)}
    given |= measures.options_from(parsed)
    given["fix"] = _held(given["fix"] or []) or None
    given["verbose"] = not parsed.quiet
    return {
        key: value for key, value in given.items() if value is not None and not model.declares(key)
    }
