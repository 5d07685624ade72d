"""The user's objective, and the mean-risk objective that stands in for it."""

import warnings
from typing import Any

import pyomo.environ as pyo

from ..errors import InputError, some_of
from .block import blocks_in

_RECORD = "_excessprob"


def record_of(model: Any) -> Any:
    """The block in which the transformation keeps its objective, or None."""
    return model.component(_RECORD)


def users_objective(model: Any) -> Any:
    """The objective as it was before any transformation of ours."""
    active = list(model.component_data_objects(pyo.Objective, active=True))
    if not active:
        raise InputError(
            f"The model {model.name} has no active objective. Add one, or activate it."
        )
    if len(active) > 1:
        raise InputError(
            f"The model {model.name} has several active objectives "
            f"({some_of(objective.name for objective in active)}). Deactivate all but one."
        )
    record = record_of(model)
    if record is None:
        return active[0]
    if active[0].parent_block() is not record or active[0].expr is not record.kept["expression"]:
        raise InputError(
            f"The objective of {model.name} was changed after excessprob.bigm. "
            "Finish the objective first, and transform last."
        )
    return record.kept["original"]


def require_a_cost(model: Any) -> None:
    """For a threshold on the objective: another transformation may have made that no cost."""
    objective = users_objective(model)
    scales = getattr(model, "component_scaling_factor_map", None)
    if hasattr(model, "_ef_scenario_names"):
        raise InputError("A threshold is on one scenario's cost. Run without bundles.")
    if objective.local_name == "WITH_CVAR":
        raise InputError(
            "The objective WITH_CVAR holds mpi-sppy's CVaR term, so the threshold would not be on "
            "the cost. Run without --cvar, or give the block the cost as its expr."
        )
    if scales is not None and scales.get(objective, 1) != 1:
        raise InputError(
            f"core.scale_model has scaled {objective.name}, but not the threshold. Leave the "
            "objective unscaled: the search chooses its own units."
        )
    for block in blocks_in(model):
        earlier = block._settings.get("objectives", ())
        is_replaced = len(earlier) == 1 and earlier[0] is not objective.parent_component()
        if is_replaced and earlier[0].parent_block() is not None:
            warnings.warn(
                f"{objective.name} has taken the place of {earlier[0].name} since {block.name} "
                "was declared, and gets its threshold. To watch another cost, give it as expr.",
                stacklevel=2,
            )


def require_unscaled(model: Any) -> None:
    """For a block on another expression. core.scale_model leaves its settings as they were."""
    scales = getattr(model, "component_scaling_factor_map", {})
    for block in blocks_in(model) if scales else ():
        if hasattr(block, "watched") and block.watched in scales:
            objective = users_objective(model)
            if scales[block.watched] != 1 or (block.weight and scales.get(objective, 1) != 1):
                raise InputError(
                    f"core.scale_model has scaled {objective.name} or the expr of {block.name}, "
                    "but not the block's weight and threshold. Leave those two unscaled: the "
                    "search chooses its own units."
                )


def mean_weight_of(model: Any) -> float:
    record = record_of(model)
    return 1.0 if record is None else record.kept["mean_weight"]


def install(model: Any, mean_weight: float, penalty: Any) -> None:
    original = users_objective(model)
    uninstall(model)
    original.deactivate()
    record = pyo.Block()
    model.add_component(_RECORD, record)
    signed = penalty if original.is_minimizing() else -penalty
    record.objective = pyo.Objective(
        expr=mean_weight * original.expr + signed, sense=original.sense
    )
    # In a dictionary, so that Pyomo does not take them for components of the record.
    record.kept = {
        "original": original,
        "mean_weight": mean_weight,
        "expression": record.objective.expr,
    }


def uninstall(model: Any) -> None:
    if (record := record_of(model)) is not None:
        record.kept["original"].activate()
        model.del_component(record)
