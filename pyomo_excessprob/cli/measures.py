"""The flags for measures of risk and for chance constraints."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import pyomo.environ as pyo

from ..errors import InputError, fraction
from ..modeling import ExcessProbability, PyomoSource
from ..risk import MEASURES, CVaR
from ..runner.building import Source
from .mpisppy_flags import flag_of

# These get a flag that takes their fields. CVaR has mpi-sppy's.
_PLAIN: list[Any] = [kind for kind in MEASURES if kind is not CVaR]


def add_arguments(
    parser: argparse.ArgumentParser,
    is_the_modules: Callable[[str], bool],
    chance_only: bool = False,
) -> None:
    group = parser.add_argument_group("other measures of risk")

    def add(name: str, **settings: Any) -> None:
        if not is_the_modules(name):
            group.add_argument(flag_of(name), **settings)

    add("cc_indicator_var", metavar="NAME", help="a binary that is 1 where a limit is kept")
    add("cc_alpha", type=float, metavar="A", help="how often it may be 0 (default never)")
    if chance_only:
        return
    add("cvar", action="store_true", help="add the conditional value at risk")
    add("cvar_alpha", type=float, metavar="A", help="its level (default 0.95)")
    add("cvar_weight", type=float, metavar="W", help="its weight (default 1)")
    add("cvar_mean_weight", type=float, metavar="W", help="the same as --mean-weight")
    for kind in _PLAIN:
        names = tuple(each.name.upper() for each in fields(kind))
        words = kind.name.replace("_", " ")
        add(
            kind.name,
            type=float,
            nargs=len(names),
            action="append",
            metavar=names,
            help=f"add the {words}",
        )


def spread(arguments: list[str]) -> list[str]:
    """argparse takes only one value after ``=``, and a word with a space before it for no flag."""
    flags, words = [flag_of(kind.name) for kind in _PLAIN if len(fields(kind)) > 1], []
    for word in arguments:
        flag, equals, values = word.partition("=")
        words += [flag, *(f" {v}" for v in values.split())] if equals and flag in flags else [word]
    return words


def options_from(parsed: argparse.Namespace) -> dict[str, Any]:
    given = {name: value for name, value in vars(parsed).items() if value is not None}
    measures = [kind(*values) for kind in _PLAIN for values in given.get(kind.name, ())]
    options: dict[str, Any] = {}
    if given.get("cvar"):
        measures.insert(0, CVaR(given.get("cvar_alpha", 0.95), given.get("cvar_weight", 1.0)))
        if "cvar_mean_weight" in given:
            options["mean_weight"] = given["cvar_mean_weight"]
            if given.get("mean_weight", options["mean_weight"]) != options["mean_weight"]:
                raise InputError("--mean-weight and --cvar-mean-weight differ. Give one of them.")
    elif idle := [flag_of(name) for name in given if name.startswith("cvar_")]:
        warnings.warn(f"Without --cvar, {idle[0]} has no effect.", stacklevel=2)
    return options | ({"measures": measures} if measures else {})


def with_chance_constraint(source: Source, parsed: argparse.Namespace) -> Source:
    """As in mpi-sppy, each index of the indicator is a constraint of its own."""
    name, alpha = (getattr(parsed, flag, None) for flag in ("cc_indicator_var", "cc_alpha"))
    if name is None:
        if alpha is not None:
            raise InputError("--cc-alpha needs to know its constraint. Give --cc-indicator-var.")
        return source
    if not isinstance(source, PyomoSource):
        raise InputError(
            "--cc-indicator-var names a Pyomo variable. Give a module or a PySP model."
        )
    cap, creator = fraction("--cc-alpha", alpha or 0.0), source.creator

    def create(scenario: str, **keywords: Any) -> Any:
        model = creator(scenario, **keywords)
        kept = model.find_component(name)
        if getattr(kept, "ctype", None) is not pyo.Var or not all(
            v.is_binary() for v in kept.parent_component().values()
        ):
            raise InputError(
                f"Scenario {scenario} has no binary variable {name}. Correct --cc-indicator-var."
            )
        sets = [list(kept.keys())] if kept.is_indexed() else []
        broken = {index: 1 - kept[index] for index in sets[0]} if sets else 1 - kept
        model.del_component(label := f"not_{kept.parent_component().local_name}")
        model.add_component(
            label, ExcessProbability(*sets, expr=broken, threshold=0, max_probability=cap)
        )
        return model

    return replace(source, creator=create)
