"""The search as an mpi-sppy hub, and the rounding heuristics as a spoke.

A model module can import this without MPI. The classes need it, and load when first asked for.
"""

from typing import Any

from .vanilla import (
    add_arguments,
    cylinder_class,
    excessprob_hub,
    hub_and_spoke_dict_callback,
    rounding_spoke,
)

_CLASSES = {
    "ExcessProbabilityHub": "hub",
    "ExcessProbabilityOpt": "scenarios",
    "RoundingSpoke": "spoke",
}
__all__ = ["add_arguments", "excessprob_hub", "hub_and_spoke_dict_callback", "rounding_spoke"]
__all__ += list(_CLASSES)


def __getattr__(name: str) -> Any:
    if name not in _CLASSES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return cylinder_class(_CLASSES[name], name)
