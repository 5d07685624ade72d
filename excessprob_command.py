"""The ``excessprob`` script. It is outside the package, so that it acts before Pyomo is imported.

Imports take a second, which is much of a short run. A program that owns its process can shorten
them in ways that a library should not.
"""

import importlib.util
import os
import sys
from collections.abc import Sequence

_INTERRUPTED = 130


def load(arguments: Sequence[str] = ()) -> None:
    """Import the package, for a command with these arguments."""
    spec = importlib.util.find_spec("pyomo_excessprob")
    assert spec is not None and spec.loader is not None
    # The three modules below need nothing of the package's `__init__`, which therefore waits.
    sys.modules[spec.name] = package = importlib.util.module_from_spec(spec)
    from pyomo_excessprob.parallel import garbage_collection, launcher, spares

    if launcher.is_launched():  # a rank has one core, and idle threads of BLAS spin at first
        os.environ.setdefault("OPENBLAS_NUM_THREADS", os.environ.get("OMP_NUM_THREADS", "1"))
    elif _may_take_idle_cores(arguments):
        spares.prepare()
    with garbage_collection.starting_our_process():
        spec.loader.exec_module(package)


def _may_take_idle_cores(arguments: Sequence[str]) -> bool:
    flags = {word.partition("=")[0] for word in arguments}
    solves = bool(arguments) and arguments[0] in ("solve", "frontier", "evaluate")
    return solves and not flags & {"--cores", "--EF", "--help", "-h"}


def main() -> int:
    try:
        load(sys.argv[1:])
        from pyomo_excessprob import cli
    except KeyboardInterrupt:
        return _INTERRUPTED
    return cli.main()
