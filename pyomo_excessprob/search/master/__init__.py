"""The Benders master: an LP over the first stage, under the cuts of all scenarios."""

from .lp import MasterLP
from .master import Master

__all__ = ["Master", "MasterLP"]
