"""The user's objective, and the mean-risk objective that stands in for it."""

from typing import Any

import pyomo.environ as pyo

from ..errors import InputError, some_of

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
    if active[0] is not record.objective or active[0].expr is not record.kept["expression"]:
        raise InputError(
            f"The objective of {model.name} was changed after excessprob.bigm. "
            "Finish the objective first, and transform last."
        )
    return record.kept["original"]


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
