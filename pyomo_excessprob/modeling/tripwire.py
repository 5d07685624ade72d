"""The row that keeps other solvers from taking a model with an untransformed block.

Some interfaces skip components that they do not know, and would solve it as if it had no risk
term. All of them evaluate the coefficients of a constraint.
"""

import sys
import traceback
from typing import Any

from pyomo.core.base.constraint import ScalarConstraint
from pyomo.core.base.param import ScalarParam

# These read a model's rows as a solver would, and solve nothing.
_TOOLS = ("pyomo.contrib.fbbt", "pyomo.contrib.preprocessing", "pyomo.core.plugins.transform")


class Tripwire(ScalarParam):
    """A coefficient that no solver interface can read."""

    def __call__(self, exception: bool = True) -> float | None:
        if not exception:
            return None
        callers = (frame.f_globals for frame, _ in traceback.walk_stack(sys._getframe()))
        if any(each.get("__name__", "").startswith(_TOOLS) for each in callers):
            return 1.0
        # Not a ValueError: Pyomo's writers take those for missing data, and go on.
        if self.parent_block().max_probability is not None:
            raise RuntimeError(
                f"The cap of {self.parent_block().name} ties the scenarios together, so a solver "
                "would ignore it. Use pyomo_excessprob's solve, hub or write_problem."
            )
        raise RuntimeError(
            f"The ExcessProbability block {self.parent_block().name} is not transformed, so "
            "a solver would ignore it. Apply TransformationFactory('excessprob.bigm') first."
        )

    @property
    def value(self) -> float | None:
        return self()


class TripwireRow(ScalarConstraint):
    """Pyomo's preprocessing would drop it, or write it again with a number for the tripwire."""

    def set_value(self, expr: Any) -> None:
        if not self._data or self.expr is None:
            super().set_value(expr)

    def deactivate(self) -> None:
        """Only `disarm` does."""

    def disarm(self) -> None:
        ScalarConstraint.deactivate(self)
