"""What the search asks of a bounder and of a heuristic.

Each is a dataclass. Its fields name the parts of the search that it uses, and it is handed those.
All ranks call each of its methods together, and must come to the same answer.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from enum import Enum
from typing import Any, ClassVar, Literal, TypeVar

from .node import Node


class _Pause(Enum):
    PAUSED = "paused"


PAUSED: Literal[_Pause.PAUSED] = _Pause.PAUSED
Bounded = list[Node] | None | Literal[_Pause.PAUSED]


@dataclass(eq=False)
class Bounder(ABC):
    name: ClassVar[str]

    @abstractmethod
    def applies(self, node: Node) -> bool:
        """Whether it can work on this node, and is worth its turn now."""

    @abstractmethod
    def bound(self, node: Node) -> Bounded:
        """Raise the node's bound for one turn. None passes the node on to the next bounder.

        A list takes the node's place in the tree: its children, itself to be visited again, or
        nothing if no more can be done for it. `PAUSED` asks for another turn, after the heuristics.
        """

    def goes_on(self, node: Node) -> bool:
        """Whether it takes the turn that it has asked for."""
        return True


@dataclass(eq=False)
class Heuristic(ABC):
    """Its plans reach the incumbent through the evaluator."""

    name: ClassVar[str]
    share: ClassVar[float | None]  # of the work, for `Schedule`; None gives it every turn

    @abstractmethod
    def applies(self, node: Node) -> bool:
        """Whether there is something new for it to start from."""

    @abstractmethod
    def search(self, node: Node) -> None:
        """For one turn. `Finishing` goes on with an evaluation that outlasts it."""


Part = TypeVar("Part")


def build(kind: type[Part], parts: Mapping[str, Any]) -> Part:
    return kind(**{field.name: parts[field.name] for field in fields(kind)})  # type: ignore[arg-type]
