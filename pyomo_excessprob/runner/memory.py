"""What one call on a program leaves in this process for the next."""

from ..problem import Solutions
from .building import Share
from .session import HeadStart, Session


class Memory:
    def __init__(self, keeps_cuts: bool = False):
        self.keeps_cuts = keeps_cuts  # else there is no next call to spend that on
        self.share: Share | None = None
        self.head_start = HeadStart()
        self._session: Session | None = None

    def begin(self, share: Share) -> None:
        self.share, self.head_start = share, HeadStart()

    def follow(self, session: Session) -> None:
        session.head_start, self._session = self.head_start, session

    def take_stock(self) -> list[Solutions]:
        """After a run. Returns the solutions behind each result that it has reported."""
        session, self._session = self._session, None
        if session is None:
            return []
        plan = session if session.solutions else self.head_start
        cuts = session.stored_cuts() or self.head_start.cuts
        self.head_start = HeadStart(plan.solutions, [], cuts, plan.are_cheapest)
        return session.reported
