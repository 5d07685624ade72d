"""The processes that were launched together, and what happens when one of them fails."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from ..errors import InputError
from ..result import Stop
from .communicator import Communicator
from .launcher import is_launched, launched_count, warn_if_srun_left_it_alone

T = TypeVar("T")

_GRACE = 3.0  # seconds for the other ranks to meet the same error
_guards: list[None] = []


def mpi_world() -> Any:
    """mpi4py's world if there is more than one process, else None."""
    if not is_launched() and sys.modules.get("mpi4py.MPI") is None:
        return None
    if (world := _joined(launched_count())) is None:
        warn_if_srun_left_it_alone()
    return world


def _joined(launched: int) -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if launched == 1:
            return None
        raise InputError(
            f"{launched} processes were launched, but mpi4py cannot be used "
            f"({str(error).splitlines()[0]}). Install this package with the extra [mpi] or "
            "[mpich], or run it without mpiexec."
        ) from None
    if launched > 1 and MPI.COMM_WORLD.Get_size() == 1:
        raise InputError(
            f"{launched} processes were launched, but each believes it is alone: the mpiexec "
            f"does not match the MPI library of mpi4py ({MPI.get_vendor()[0]}). "
            "Use that library's own mpiexec."
        )
    return MPI.COMM_WORLD if MPI.COMM_WORLD.Get_size() > 1 else None


def is_first_rank() -> bool:
    world = mpi_world()
    return world is None or world.Get_rank() == 0


def wait_for_all() -> None:
    """A rank that a signal ends takes the others with it, so none may still be writing."""
    Communicator(mpi_world()).rest_until_all_arrive()


def on_some_ranks(world: Any, count: int, work: Callable[[Any], T]) -> T:
    """The first `count` ranks work, the others rest, and all get what the first rank got."""
    from mpi4py import MPI

    everyone = Communicator(world)
    team = world.Split(0 if everyone.rank < count else MPI.UNDEFINED, everyone.rank)
    outcome: Any = None
    if everyone.rank < count:
        try:
            with failing_together(team, nested=True):
                outcome = work(team)
        except Exception as error:  # met by the whole team, or the job would have ended
            if not isinstance(error, InputError | Stop):
                _abort(world, error)
            outcome = error
        team.Free()
    everyone.rest_until_all_arrive()
    outcome = everyone.from_root(lambda: outcome)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


@contextmanager
def failing_together(world: Any, everyone: bool = True, nested: bool = False) -> Iterator[None]:
    """An exception that not all ranks meet ends the job, since the others would wait for ever.

    `everyone` says that all ranks enter this context, so they can find out if all have failed.
    Inside another such context, only a `nested` one does anything.
    """
    if world is None or (_guards and not nested):
        yield
        return
    meeting = world.Dup() if everyone else None
    _guards.append(None)
    try:
        yield
    except BaseException as error:
        if meeting is None or not _all_arrive(meeting):
            _abort(world, error)
        raise
    else:
        if meeting is not None:
            meeting.Free()
    finally:
        _guards.pop()


def _all_arrive(meeting: Any) -> bool:
    request, deadline = meeting.Ibarrier(), time.monotonic() + _GRACE
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def _abort(world: Any, error: BaseException) -> None:
    is_input = isinstance(error, InputError)
    text = f"{error}\n" if is_input else "".join(traceback.format_exception(error))
    sys.stdout.flush()
    sys.stderr.write(f"Rank {world.Get_rank()} failed, which ends the job:\n{text}")
    sys.stderr.flush()
    time.sleep(0.2)  # for the launcher to pass the text on
    world.Abort(2 if is_input else 1)
