"""What the search asks of a way to find plans."""

from abc import ABC, abstractmethod
from typing import ClassVar

from ..tree.node import Node
from ..workspace import Workspace


class Heuristic(ABC):
    """All ranks call each method together. Plans reach the incumbent through the evaluator."""

    name: ClassVar[str]
    share: ClassVar[float | None] = 0.1  # of the time, for `Schedule`; None runs it every time
    price: ClassVar[float] = 0.0  # seconds that even a short call takes

    def __init__(self, workspace: Workspace):
        self._workspace, self._run = workspace, workspace.run
        self._problem, self._evaluator = workspace.run.problem, workspace.evaluator

    @abstractmethod
    def applies(self, node: Node) -> bool:
        """Whether there is something new for it to start from."""

    @abstractmethod
    def search(self, node: Node) -> None: ...

    def has_time(self) -> bool:
        """For a long search to ask between its steps."""
        self._run.limits.check()
        self._workspace.schedule.tick()
        is_due = self._workspace.schedule.is_due(self.name, self.share)
        return is_due and not self._run.history.is_closed
