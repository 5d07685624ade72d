"""In-out separation: cuts are taken between the master's point and the best point so far."""

import math

from ...problem import FirstStage, Vector
from ...tolerances import UNKNOWN
from ..node import Node
from .master import Master


class InOut:
    """The master's point jumps from corner to corner while it has few cuts, and the cuts there
    say little of the optimum. A point in between either cuts it off or is a better centre.
    """

    def __init__(self, master: Master, first_stage: FirstStage, node: Node, source: str):
        self._master, self._first_stage, self._node, self._source = (
            master,
            first_stage,
            node,
            source,
        )
        self.centre: Vector | None = None
        self.upper = math.inf  # the master's objective at the centre, if that lies in the node
        self._merit, self._step = math.inf, 0.5

    def towards(self, point: Vector) -> None:
        if self.centre is None:
            self.at(point)
        elif self.at(self.centre + self._step * (point - self.centre)):
            self._step = min(1.2 * self._step, 0.9)
        else:
            self._step = max(0.8 * self._step, 0.1)

    def at(self, point: Vector) -> bool:
        """Add the point's cuts. Returns whether it is the new centre."""
        master = self._master
        costs = master.separate(point, self._node.box, self._source)
        if not (abs(costs) < UNKNOWN).all():
            return False
        value, excess = master.merit(point, costs, self._node.fixed_to_0)
        if value + excess >= self._merit:
            return False
        is_allowed = excess == 0 and self._first_stage.allows(point[None])[0]
        self.centre, self._merit = point, value + excess
        self.upper = value if is_allowed else math.inf
        return True
