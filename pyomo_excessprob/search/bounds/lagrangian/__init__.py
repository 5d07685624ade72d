"""The Lagrangian dual of nonanticipativity, solved by a proximal bundle method."""

from .dual import Lagrangian

__all__ = ["Lagrangian"]
