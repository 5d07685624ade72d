"""Scenarios as sparse matrices, and the tree that ties them together."""

from .first_stage import Box, FirstStage
from .legend import Legend
from .paths import Paths
from .problem import Problem, assemble
from .program import Indices, Mask, Program, Vector, stacked
from .scenario import Scenario, Switch, TreeNode
from .units import Units

__all__ = [
    "Box",
    "FirstStage",
    "Indices",
    "Legend",
    "Mask",
    "Paths",
    "Problem",
    "Program",
    "Scenario",
    "Switch",
    "TreeNode",
    "Units",
    "Vector",
    "assemble",
    "stacked",
]
