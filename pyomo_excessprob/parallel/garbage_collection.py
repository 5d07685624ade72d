"""Less work for the garbage collector. In a user's own program we leave it alone."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_is_our_process = False


@contextmanager
def starting_our_process() -> Iterator[None]:
    """Around its imports, which leave next to no garbage."""
    global _is_our_process
    _is_our_process = True
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def keep_to_the_end() -> None:
    """What is alive now is not gone through again, nor at the exit."""
    if _is_our_process:
        gc.collect()
        gc.freeze()


def let_go() -> None:
    """Of what was kept, and has no more use."""
    if _is_our_process:
        gc.unfreeze()
