"""What a helper process runs: it makes its solver, joins the others, and does its share."""

import os
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Client, Connection, Listener
from typing import Any

from ...errors import InputError
from ...parallel import child
from ...parallel.communicator import Communicator
from ...parallel.pipes import Pipes, RankLostError
from ...parallel.signals import stopping_gracefully
from ...problem import Scenarios, Solutions
from ...recourse.stored import StoredCuts
from ...result import Stop
from ...solvers import Solver, make_solver
from ..session import HeadStart, Session, Settings


@dataclass(frozen=True)
class Findings:
    """What one rank's session has at its end."""

    solutions: Solutions
    are_cheapest: bool
    reported: list[Solutions]
    cuts: list[StoredCuts]


@dataclass(frozen=True)
class Task:
    """One rank's part of a run."""

    rank: int
    addresses: list[Any]  # where the helpers listen, from rank 1 on
    scenarios: Scenarios
    settings: Settings
    work: Callable[[Session], Any]
    head_start: HeadStart

    def do(
        self, pipes: Pipes, solver: Solver, save: Callable[[HeadStart], None] = lambda _: None
    ) -> tuple[Any, list[Findings]]:
        """The first rank also gets every rank's findings. Now and then `save` gets the plan."""
        session = Session(self.scenarios, Communicator(pipes), solver, self.settings)
        session.save, session.head_start = save, self.head_start
        outcome = self.work(session)
        own = Findings(
            session.solutions, session.are_cheapest, session.reported, session.stored_cuts()
        )
        return outcome, session.comm.collect([own])

    def join(self, key: bytes, listener: Listener | None = None) -> Pipes:
        """Each rank is called by those before it, and calls those after it."""
        pipes: dict[int, Connection] = {}
        for _ in range(self.rank if listener else 0):
            assert listener is not None
            pipe = listener.accept()
            pipes[pipe.recv()] = pipe
        for other, address in enumerate(self.addresses[self.rank :], start=self.rank + 1):
            pipes[other] = Client(address, authkey=key)
            pipes[other].send(self.rank)
        return Pipes(self.rank, pipes)


def main() -> None:
    """It answers twice: with its address, and with its warnings. An exception replaces either."""
    inbox, send = child.connect()
    try:
        with warnings.catch_warnings(record=True) as warned, stopping_gracefully(passes_on=False):
            solver_name, solver_options, address, key = inbox.get()
            with make_solver(solver_name, solver_options) as solver:
                with Listener(address, authkey=key, backlog=64) as listener:
                    send(listener.address)
                    task = inbox.get()
                    pipes = None if task is None else task.join(key, listener)
                if pipes is not None:
                    pipes.Ibarrier().Wait()
                    task.do(pipes, solver)
                    pipes.close()
        send([str(each.message) for each in warned if each.category is UserWarning])
    except (InputError, Stop, RankLostError) as error:
        send(error)
    except MemoryError:
        send(child.LostError("ran out of memory"))
    except BaseException:
        send(RuntimeError(f"A helper process failed:\n{traceback.format_exc()}"))
    finally:
        os._exit(0)
