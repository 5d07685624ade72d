"""What the search asks of a way to bound nodes."""

from abc import ABC, abstractmethod
from typing import ClassVar

from ..tree.node import Node
from ..workspace import Workspace


class Bounder(ABC):
    """All ranks call each method together, and must come to the same answer."""

    name: ClassVar[str]

    def __init__(self, workspace: Workspace):
        self._workspace, self._run = workspace, workspace.run
        self._problem = workspace.run.problem

    @abstractmethod
    def applies(self, node: Node) -> bool:
        """Whether it can work on this node, and is worth its time now."""

    @abstractmethod
    def bound(self, node: Node) -> list[Node] | None:
        """Raise the node's bound. None passes the node on to the next bounder.

        A list takes the node's place in the tree: its children, itself to be visited again, or
        nothing if no more can be done for it.
        """

    def stop(self) -> None:  # noqa: B027
        """The search has ended. It may go on later, under a lower cap."""
