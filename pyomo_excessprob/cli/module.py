"""An mpi-sppy model module, with its hooks called in the order of generic_cylinders."""

import importlib
import importlib.util
import math
import os
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError, some_of
from ..modeling import PyomoSource
from ..parallel.mpi import is_first_rank
from ..result import Stop
from ..sample import Sample
from ..silence import no_log_files

_DRAWS_A_SEED = 1_000_000
_REQUIRED = ("scenario_creator", "scenario_names_creator", "kw_creator", "inparser_adder")


class Module:
    def __init__(self, name: str):
        with no_log_files():
            self._name, self.hooks = name, _load(name)
        self.denouement: Any = None

    def source(self, cfg: Any, sample: Sample | None, most: int) -> PyomoSource:
        if hasattr(self.hooks, "get_mpisppy_helper_object"):
            self.hooks = self.hooks.get_mpisppy_helper_object(cfg)
        if missing := [name for name in _REQUIRED[:3] if not hasattr(self.hooks, name)]:
            raise _incomplete(self._name, missing)
        self.denouement = getattr(self.hooks, "scenario_denouement", None)
        creator, keywords = self._creator(cfg)
        if sample is not None:
            return PyomoSource.of(partial(_drawn, creator), self._names_of(sample), keywords)
        factors = cfg.get("branching_factors")
        count = math.prod(factors) if factors else cfg.get("num_scens")
        require_at_most(count, most)
        return PyomoSource.of(creator, self._names(count), keywords)

    def _creator(self, cfg: Any) -> tuple[Any, Any]:
        if cfg.unpickle_scenarios_dir is not None:
            return _unpickled, {"cfg": cfg}
        try:
            return self.hooks.scenario_creator, self.hooks.kw_creator(cfg)
        except (AttributeError, KeyError) as error:
            if "num_scens" in cfg or "num_scens" not in str(error):
                raise
        cfg.add_to_config("num_scens", "", int, None)  # it reads that without declaring it
        return self._creator(cfg)

    def _names_of(self, sample: Sample) -> Any:
        """A module draws a scenario from the number in its name."""
        names = partial(_drawn, self.hooks.scenario_names_creator)
        if not sample.first:
            return names(sample.size, start=sample.seed * max(sample.size, _DRAWS_A_SEED))
        start = sample.seed * _DRAWS_A_SEED + sample.first
        if list(names(1, start=start)) == list(names(1, start=start + 1)):
            raise InputError(
                "The module's scenario_names_creator ignores its argument start, so there are no "
                "fresh draws to test a plan on. Let it number the names from start."
            )
        return names(sample.size, start=start)

    def _names(self, count: int | None) -> Any:
        try:
            return self.hooks.scenario_names_creator(count)
        except (TypeError, ValueError):
            if count is not None:
                raise
            raise InputError(
                "The module needs to know its scenarios. Give --num-scens, or for a deeper tree "
                "--branching-factors."
            ) from None

    def adjusted(self, source: PyomoSource, cfg: Any) -> tuple[PyomoSource, dict[str, Any]]:
        """By the module's last hook, which may edit mpi-sppy's dictionaries. Also new options."""
        name = "ef_dict_callback" if cfg.EF else "hub_and_spoke_dict_callback"
        hook = getattr(self.hooks, name, None)
        if not cfg.EF and hasattr(self.hooks, "ef_dict_callback") and is_first_rank():
            warnings.warn("As in mpi-sppy, ef_dict_callback counts only with --EF.", stacklevel=2)
        if hook is None or getattr(hook, "__module__", "").startswith("pyomo_excessprob."):
            return source, {}
        given = {
            "scenario_creator": source.creator,
            "scenario_creator_kwargs": dict(source.keywords),
            "scenario_denouement": self.denouement,
            "all_scenario_names": list(source.names),
            "all_nodenames": None,
        }
        options: dict[str, Any] = {}
        if cfg.EF:
            options = _after_the_ef_hook(hook, given, cfg)
        else:
            given = _after_the_hub_hook(hook, given, cfg)
        self.denouement = given.get("scenario_denouement")
        keys = ("scenario_creator", "all_scenario_names", "scenario_creator_kwargs")
        return PyomoSource.of(*(given[key] for key in keys)), options


def _after_the_ef_hook(hook: Any, given: dict[str, Any], cfg: Any) -> dict[str, Any]:
    solver = cfg.get("EF_solver_name") or cfg.get("solver_name") or "highs"
    given |= {"options": {"solver": solver}, "solver_options": {}}
    given |= {"extensions": None, "extension_kwargs": None}
    hook(given, cfg)
    if given["extensions"] is not None:
        raise InputError(
            "The module's ef_dict_callback adds an extension, which may change the extensive form "
            "and is not run here. Put its constraints into the scenarios."
        )
    return {"solver_name": given["options"]["solver"], "solver_options": given["solver_options"]}


def _after_the_hub_hook(hook: Any, given: dict[str, Any], cfg: Any) -> dict[str, Any]:
    with no_log_files():
        from mpisppy.generic.hub import build_hub_dict

    keys = ("scenario_creator", "scenario_denouement", "all_scenario_names")
    beans = (cfg, *(given[key] for key in keys))
    hub = build_hub_dict(cfg, beans, given["scenario_creator_kwargs"], None, None, None)
    try:
        hook(hub, [], cfg)
    except LookupError:  # it looks for a spoke
        warnings.warn(
            "The module's hub_and_spoke_dict_callback has no spoke to edit.", stacklevel=2
        )
    edited = hub["opt_kwargs"]
    if edited.get("variable_probability") is not None:
        raise InputError(
            "The module's hub_and_spoke_dict_callback gives each variable its own probability, "
            "which is not supported. Leave that out."
        )
    if edited.get("extensions") is not None:
        warnings.warn("The module's extensions of the PH hub have no effect here.", stacklevel=2)
    return edited


def _unpickled(name: str, cfg: Any) -> Any:
    from mpisppy.generic.scenario_io import read_pickled_scenario

    try:
        return read_pickled_scenario(name, cfg)
    except (OSError, ImportError) as error:
        raise InputError(
            f"Scenario {name} cannot be unpickled ({error}). Check the folder, and install dill."
        ) from None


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


def require_at_most(count: int | None, most: int) -> None:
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
        module = from_file(path) if path.is_file() else importlib.import_module(dotted)
    except (ModuleNotFoundError, TypeError, ValueError) as error:
        absent = getattr(error, "name", None) or ""
        if path.is_file() or not (f"{dotted}.".startswith(f"{absent}.") or dotted[:1] in "."):
            if absent and name.startswith("mpisppy."):  # a traceback helps only in one's own code
                raise InputError(f"{name} needs the package {absent}. Install it.") from None
            raise
        raise InputError(
            f"The module {name} was not found. Give a dotted name that Python can import, "
            "or the path of its file."
        ) from None
    needed = _REQUIRED[3:] if hasattr(module, "get_mpisppy_helper_object") else _REQUIRED
    if missing := [function for function in needed if not hasattr(module, function)]:
        raise _incomplete(name, missing)
    return module


def from_file(path: Path) -> Any:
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
