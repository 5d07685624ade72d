"""What one call on a program leaves in this process for the next."""

from collections.abc import Sequence

from ..problem import Vector
from .building import Built
from .session import HeadStart, Session


class Memory:
    def __init__(self, keeps_cuts: bool = False):
        self.keeps_cuts = keeps_cuts  # else there is no next call to spend that on
        self.names: list[str] = []  # of this process's scenarios
        self.built: list[Built] = []
        self.head_start = HeadStart()
        self._session: Session | None = None

    def begin(self, names: Sequence[str], built: list[Built]) -> None:
        self.names, self.built, self.head_start = list(names), built, HeadStart()

    def follow(self, session: Session) -> None:
        session.head_start, self._session = self.head_start, session

    def take_stock(self) -> list[list[Vector | None]]:
        """After a run. Returns the solutions behind each result that it has reported."""
        session, self._session = self._session, None
        if session is None:
            return []
        plan = session if session.solutions else self.head_start
        cuts = session.stored_cuts() or self.head_start.cuts
        self.head_start = HeadStart(plan.solutions, [], cuts, plan.are_cheapest)
        return session.reported
