"""The search as an mpi-sppy hub, and the rounding heuristics as a spoke.

Importing this package imports mpi-sppy, and so starts MPI.
"""

from ..quiet import no_log_files

with no_log_files():
    from .hub import ExcessProbabilityHub
    from .scenarios import ExcessProbabilityOpt
    from .spoke import RoundingSpoke
    from .vanilla import add_arguments, excessprob_hub, hub_and_spoke_dict_callback, rounding_spoke

__all__ = [
    "ExcessProbabilityHub",
    "ExcessProbabilityOpt",
    "RoundingSpoke",
    "add_arguments",
    "excessprob_hub",
    "hub_and_spoke_dict_callback",
    "rounding_spoke",
]
