"""What the environment says about the launcher that started this process, if one did."""

import os
import stat
import sys
import warnings
from contextlib import suppress
from functools import cache

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_RANKS = ("PMIX_RANK", "PMI_RANK", "SLURM_PROCID", "PALS_RANKID")
_OF_A_RANK = ("PMI_", "PMIX_", "OMPI_", "MV2_COMM_", "PALS_", "SLURM_PROCID", "SLURM_STEP_")


def is_launched() -> bool:
    names = {*_SIZES, *_RANKS} & os.environ.keys()
    if int(os.environ.get("SLURM_STEP_NUM_TASKS") or 1) == 1:  # sbatch sets it in a plain script
        names.discard("SLURM_PROCID")
    return bool(names) and not _leaves_its_parents_job()


def launched_count() -> int:
    """Of the processes, at least."""
    sizes = [int(os.environ.get(name) or 1) for name in _SIZES]
    return max(*sizes, int(os.environ.get("PMIX_RANK") or 0) + 1)


@cache
def warn_if_srun_left_it_alone() -> None:
    """For a process that has no other ranks. Separate tasks may be meant, so it is no error."""
    if (
        tasks := int(os.environ.get("SLURM_STEP_NUM_TASKS") or 1)
    ) > 1 and "PMI_SIZE" not in os.environ:
        warnings.warn(
            f"srun started {tasks} tasks that MPI does not join, so each solves the whole problem. "
            "Install the extra [mpi], and use srun --mpi=pmix or --mpi=pmi2, or mpiexec.",
            stacklevel=2,
        )


@cache
def _leaves_its_parents_job() -> bool:
    """A program that a rank starts inherits its place in the job, and MPI would abort on that."""
    if "mpi4py.MPI" in sys.modules or not (_has_lost_its_line() or _descends_from_a_rank()):
        return False
    for name in [name for name in os.environ if name.startswith(_OF_A_RANK)]:
        del os.environ[name]
    return True


def _has_lost_its_line() -> bool:
    """MPICH's ranks get a socket to their launcher, which Python closes for a subprocess."""
    if sys.platform == "win32":  # there the number is a socket's handle, and no descriptor
        return False
    try:
        return "PMI_FD" in os.environ and not stat.S_ISSOCK(
            os.fstat(int(os.environ["PMI_FD"])).st_mode
        )
    except (OSError, ValueError):
        return True


def _descends_from_a_rank() -> bool:
    """A wrapper such as a shell has the same rank in its environment, but has not loaded MPI."""
    import psutil

    own = {name: os.environ[name] for name in _RANKS if name in os.environ}
    with suppress(psutil.Error, AttributeError):  # macOS has no memory maps to show
        for parent in psutil.Process().parents() if own else ():
            if not own.items() <= parent.environ().items():
                return False
            if any("libmpi" in part.path for part in parent.memory_maps()):
                return True
    return False
