"""What mpi-sppy's configuration says about solving, in our options."""

import warnings
from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..options import as_mapping

_SAME = ("solver_name", "rel_gap", "abs_gap", "time_limit", "solver_log_dir")
_OF_THE_EF = {
    "EF_solver_name": "solver_name",
    "EF_solver_options": "solver_options",
    "EF_solver_options_file": "solver_options_file",
    "EF_mipgap": "rel_gap",
    "max_solver_threads": "cores",
}


def user_values(cfg: Any) -> dict[str, Any]:
    """Only what the user has set: mpi-sppy's default gap of 5% would stop the search early."""
    if hasattr(cfg, "user_values"):
        return {entry.name(): entry.value() for entry in cfg.user_values() if entry is not cfg}
    return dict(cfg or {})


def understood(is_ef: bool) -> set[str]:
    """In the search every solver has one thread, so any limit on threads holds."""
    always = {*_SAME, "solver_options", "solver_options_file", "max_solver_threads"}
    return always | set(_OF_THE_EF) if is_ef else always


def solving_options(given: Mapping[str, Any], is_ef: bool = False) -> dict[str, Any]:
    values = {name: value for name, value in given.items() if value is not None}
    if is_ef:
        values |= {ours: values[theirs] for theirs, ours in _OF_THE_EF.items() if theirs in values}
    options = {name: values[name] for name in (*_SAME, "cores") if name in values}
    from_file = _default_section(path) if (path := values.get("solver_options_file")) else {}
    if solver_options := from_file | as_mapping(values.get("solver_options")):
        options["solver_options"] = solver_options
    return options


def _default_section(path: str) -> dict[str, Any]:
    from mpisppy.utils.sputils import load_solver_options_file

    try:
        sections = load_solver_options_file(path)
    except (OSError, ValueError) as error:
        raise InputError(
            f"The solver options file {path} cannot be read ({error}). "
            'Give JSON such as {"default": {"name": 1}}.'
        ) from None
    if others := [name for name, section in sections.items() if section and name != "default"]:
        warnings.warn(f"In {path}, only 'default' has an effect, not {others}.", stacklevel=2)
    return sections["default"]
