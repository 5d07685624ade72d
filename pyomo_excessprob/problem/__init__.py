"""Scenarios as sparse matrices, and the tree that ties them together."""

from .first_stage import Box, FirstStage
from .problem import Problem, assemble
from .program import Indices, Mask, Program, Vector
from .scenario import Scenario, TreeNode

__all__ = [
    "Box",
    "FirstStage",
    "Indices",
    "Mask",
    "Problem",
    "Program",
    "Scenario",
    "TreeNode",
    "Vector",
    "assemble",
]
