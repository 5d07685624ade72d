"""Dictionaries for ``WheelSpinner``, in the manner of ``mpisppy.utils.cfg_vanilla``."""

import importlib
from collections.abc import Mapping
from typing import Any, Unpack

from pyomo.common.config import ConfigDict

from ..errors import InputError
from ..options import Keywords
from ..parallel.launcher import is_launched
from ..runner.mpisppy_options import solving_options, user_values
from ..silence import no_log_files


def cylinder_class(module: str, name: str) -> Any:
    is_launched()  # a child of a rank must find that out before MPI starts
    with no_log_files():
        import mpisppy

        if not mpisppy.haveMPI:
            raise InputError(
                "mpi-sppy's hubs and spokes need MPI. Install this package with the extra [mpi] "
                "or [mpich], or use solve, which needs none."
            )
        return getattr(importlib.import_module(f"{__package__}.{module}"), name)


def _opt_dict(
    cfg: Any,
    scenario_creator: Any,
    scenario_denouement: Any,
    all_scenario_names: list[str],
    scenario_creator_kwargs: Mapping[str, Any] | None,
    all_nodenames: list[str] | None,
    options: dict[str, Any],
) -> dict[str, Any]:
    return {
        "opt_class": cylinder_class("scenarios", "ExcessProbabilityOpt"),
        "opt_kwargs": {
            "options": {"excessprob": solving_options(user_values(cfg)) | options},
            "all_scenario_names": all_scenario_names,
            "scenario_creator": scenario_creator,
            "scenario_creator_kwargs": scenario_creator_kwargs,
            "scenario_denouement": scenario_denouement,
            "all_nodenames": all_nodenames,
        },
    }


def excessprob_hub(
    cfg: Any,
    scenario_creator: Any,
    scenario_denouement: Any,
    all_scenario_names: list[str],
    scenario_creator_kwargs: Mapping[str, Any] | None = None,
    all_nodenames: list[str] | None = None,
    **options: Unpack[Keywords],
) -> dict[str, Any]:
    """The hub's dictionary. `cfg` may be None; `options` are keywords of ``solve``."""
    beans = (cfg, scenario_creator, scenario_denouement, all_scenario_names)
    return {
        "hub_class": cylinder_class("hub", "ExcessProbabilityHub"),
        "hub_kwargs": {},
        **_opt_dict(*beans, scenario_creator_kwargs, all_nodenames, {"verbose": True, **options}),
    }


def rounding_spoke(
    cfg: Any,
    scenario_creator: Any,
    scenario_denouement: Any,
    all_scenario_names: list[str],
    scenario_creator_kwargs: Mapping[str, Any] | None = None,
    all_nodenames: list[str] | None = None,
    **options: Unpack[Keywords],
) -> dict[str, Any]:
    """The spoke's dictionary. Give it the same model and risk term as the hub."""
    beans = (cfg, scenario_creator, scenario_denouement, all_scenario_names)
    return {
        "spoke_class": cylinder_class("spoke", "RoundingSpoke"),
        "spoke_kwargs": {},
        **_opt_dict(*beans, scenario_creator_kwargs, all_nodenames, dict(options)),
    }


def add_arguments(cfg: Any) -> None:
    """For ``inparser_adder``: adds ``--rounding-spoke``, and spares ``--default-rho``."""
    cfg.add_to_config("rounding_spoke", "give half of the ranks to a rounding spoke", bool, False)
    cfg.add_to_config("default_rho", "rho for PH; the excess-probability hub has none", float, 1.0)
    if cfg.default_rho is None:  # the module has declared it first
        ConfigDict.get(cfg, "default_rho").set_default_value(1.0)
        ConfigDict.get(cfg, "default_rho").reset()


def hub_and_spoke_dict_callback(
    hub_dict: dict[str, Any], list_of_spoke_dict: list[dict[str, Any]], cfg: Any
) -> None:
    """Import this into a model module, and ``generic_cylinders`` runs our hub in place of PH."""
    given = hub_dict["opt_kwargs"]
    if given.get("variable_probability") is not None:
        raise InputError(
            "The excess-probability hub does not support probabilities per variable. "
            "Run without ADMM."
        )
    beans = (cfg, given["scenario_creator"], given.get("scenario_denouement"))
    rest = (
        given["all_scenario_names"],
        given["scenario_creator_kwargs"],
        given.get("all_nodenames"),
    )
    hub_dict.clear()
    hub_dict.update(excessprob_hub(*beans, *rest))
    if cfg.get("rounding_spoke"):
        list_of_spoke_dict.append(rounding_spoke(*beans, *rest))
