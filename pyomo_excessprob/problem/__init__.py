"""Scenarios as sparse matrices, and the tree that ties them together."""

from .batch import Batch
from .first_stage import Box, FirstStage
from .legend import Legend
from .paths import Paths
from .problem import Problem, assemble
from .program import Indices, Mask, Program, Vector, stacked
from .ragged import Ragged
from .scenario import Scenario, Switch, TreeNode
from .scenario_list import Scenarios, Solutions
from .units import Units

__all__ = [
    "Batch",
    "Box",
    "FirstStage",
    "Indices",
    "Legend",
    "Mask",
    "Paths",
    "Problem",
    "Program",
    "Ragged",
    "Scenario",
    "Scenarios",
    "Solutions",
    "Switch",
    "TreeNode",
    "Units",
    "Vector",
    "assemble",
    "stacked",
]
