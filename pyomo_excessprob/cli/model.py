"""The MODEL of a command line: an mpi-sppy model module with its own flags, or an SMPS set."""

import argparse
import importlib
import importlib.util
import math
import os
import sys
from functools import partial
from pathlib import Path
from typing import Any

from ..building import Source
from ..errors import InputError, some_of
from ..modeling import PyomoSource
from ..quiet import no_log_files
from ..result import Stop
from ..smps import read_smps
from ..smps.scenarios import MAX_FILE_SIZE, MAX_SCENARIOS

_REQUIRED = ("scenario_creator", "scenario_names_creator", "kw_creator", "inparser_adder")
_RISK_FLAGS = ("threshold", "weight", "mean_weight")


class Model:
    """The module is loaded before the command line is parsed, since it adds flags."""

    def __init__(self, arguments: list[str]):
        early = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
        early.add_argument("--module-name", nargs="?")
        early.add_argument("--sample", nargs="?")
        known = early.parse_known_args(arguments)[0]
        name, self._is_sampled = known.module_name, known.sample is not None
        self.module: Any = None
        self._cfg: Any = None
        if name is not None:
            with no_log_files():
                from mpisppy.utils.config import Config

                self.module, self._cfg = _load(name), Config()
                self.module.inparser_adder(self._cfg)
            if "branching_factors" not in self._cfg:
                self._cfg.add_to_config("num_scens", "Number of scenarios", int, None)

    def add_arguments(self, parser: argparse.ArgumentParser) -> None:
        """After the command's own. Of a flag that both have, the module gets a copy."""
        group = parser.add_argument_group("model")
        which = group.add_mutually_exclusive_group(required=True)
        which.add_argument(
            "--module-name",
            metavar="MODULE",
            help="an mpi-sppy model module, by dotted name or path",
        )
        which.add_argument(
            "--smps", metavar="PATH", help="an SMPS set: its folder, its stem or one of its files"
        )
        group.add_argument(
            "--max-scenarios",
            type=int,
            default=MAX_SCENARIOS,
            metavar="N",
            help="refuse a model with more (default %(default)s)",
        )
        group.add_argument(
            "--max-file-size",
            type=int,
            default=MAX_FILE_SIZE,
            metavar="MIB",
            help="refuse an SMPS file that unpacks to more (default %(default)s)",
        )
        group.add_argument("--sample", type=int, metavar="N", help="draw so many scenarios")
        group.add_argument("--seed", type=int, metavar="S", help="picks the sample")
        if self._cfg is None:
            return
        own = argparse.ArgumentParser(add_help=False, conflict_handler="resolve")
        self._cfg.initialize_argparse(own)
        flags = parser.add_argument_group("the module's own flags")
        for action in own._actions:
            if not any(flag in parser._option_string_actions for flag in action.option_strings):
                action.required &= not (self._is_sampled and "--num-scens" in action.option_strings)
                flags._add_action(action)

    def declares(self, name: str) -> bool:
        """A module with a risk flag of its own builds its own block from it."""
        return name in _RISK_FLAGS and self._cfg is not None and name in self._cfg

    def source(self, parsed: argparse.Namespace, default_seed: int = 0) -> Source:
        seed, count = default_seed if parsed.seed is None else parsed.seed, parsed.sample
        if count is not None and (count < 1 or seed < 0):
            raise InputError("A sample needs a size of 1 or more, and a seed of 0 or more.")
        if count is None and parsed.seed is not None and "seed" not in (self._cfg or ()):
            raise InputError("--seed picks a sample. Give --sample too, or leave it out.")
        _require_at_most(count, parsed.max_scenarios)
        if self.module is None:
            sample = None if count is None else (count, seed)
            return read_smps(parsed.smps, parsed.max_scenarios, parsed.max_file_size, sample)
        cfg = self._configure(parsed)
        factors = cfg.get("branching_factors")
        if count is not None:
            if "branching_factors" in cfg:
                raise InputError(
                    "Single scenarios drawn from a tree would let each see its own future. "
                    "Use --branching-factors in place of --sample."
                )
            # A module draws a scenario from the number in its name.
            cfg.num_scens = count
            start = seed * max(count, MAX_SCENARIOS)
            names = _drawn(self.module.scenario_names_creator, count, start=start)
            creator = partial(_drawn, self.module.scenario_creator)
        else:
            creator = self.module.scenario_creator
            count = math.prod(factors) if factors else cfg.get("num_scens")
            _require_at_most(count, parsed.max_scenarios)
            names = self._names(count)
        return PyomoSource.of(creator, names, self.module.kw_creator(cfg))

    def _configure(self, parsed: argparse.Namespace) -> Any:
        cfg = self._cfg
        try:
            cfg.import_argparse(parsed)
            cfg.popular_args()  # modules read these without declaring them
            for name, value in vars(parsed).items():
                if name in cfg and value is not None and "." not in name:
                    cfg[name] = value
        except ValueError as error:
            raise InputError(f"{' '.join(str(error).split())}. Correct that flag.") from None
        if hasattr(self.module, "get_mpisppy_helper_object"):
            self.module = self.module.get_mpisppy_helper_object(cfg)
        if missing := [name for name in _REQUIRED[:3] if not hasattr(self.module, name)]:
            raise _incomplete(parsed.module_name, missing)
        return cfg

    def _names(self, count: int | None) -> Any:
        try:
            return self.module.scenario_names_creator(count)
        except TypeError:
            if count is not None:
                raise
            flag = "--branching-factors" if "branching_factors" in self._cfg else "--num-scens"
            raise InputError(f"The module needs to know its scenarios. Give {flag}.") from None


def _drawn(function: Any, /, *arguments: Any, **keywords: Any) -> Any:
    """Calls one of the module's functions for a sample, which it may not be written for."""
    try:
        return function(*arguments, **keywords)
    except (InputError, Stop):
        raise
    except Exception as error:
        raise InputError(
            f"The module's {getattr(function, '__name__', 'function')} fails for {arguments[0]} "
            f"({type(error).__name__}: {error}). --sample needs a module that draws a scenario "
            "from any number in its name. If its scenarios are given, use --num-scens."
        ) from None


def _require_at_most(count: int | None, most: int) -> None:
    if count is not None and count > most:
        raise InputError(
            f"{count:,} scenarios are more than the limit of {most:,}. "
            "Use fewer, or raise --max-scenarios."
        )


def _load(name: str) -> Any:
    path = Path(name if name.endswith(".py") else f"{name}.py")
    if path.is_file():
        folder, dotted = str(path.resolve().parent), path.stem
    else:
        folder, dotted = os.getcwd(), name
    sys.path.insert(0, folder)
    try:
        module = _from_file(path) if path.is_file() else importlib.import_module(dotted)
    except (ModuleNotFoundError, TypeError, ValueError) as error:
        absent = getattr(error, "name", None) or ""
        if path.is_file() or not (f"{dotted}.".startswith(f"{absent}.") or dotted[:1] in "."):
            raise
        raise InputError(
            f"The module {name} was not found. Give a dotted name that Python can import, "
            "or the path of its file."
        ) from None
    needed = _REQUIRED[3:] if hasattr(module, "get_mpisppy_helper_object") else _REQUIRED
    if missing := [function for function in needed if not hasattr(module, function)]:
        raise _incomplete(name, missing)
    return module


def _from_file(path: Path) -> Any:
    """By its path, since its name may also be that of a module already loaded."""
    name = path.stem if path.stem not in sys.modules else f"model_{path.stem}"
    spec = importlib.util.spec_from_file_location(name, path.resolve())
    if spec is None or spec.loader is None:
        raise InputError(f"{path} cannot be loaded. Give the path of a Python file.")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _incomplete(name: str, missing: list[str]) -> InputError:
    return InputError(
        f"The module {name} has no {some_of(missing)}. An mpi-sppy model module defines "
        f"{some_of(_REQUIRED)}; add what is missing."
    )
