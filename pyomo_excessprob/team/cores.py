"""How many of this machine's cores a run may take."""

import math
import os
import time
from pathlib import Path

import psutil

_MOST = 8  # unless more are asked for: each takes memory, and talks to every other
_GLANCE = 0.05  # seconds; the system counts busy time in steps of 0.01
_QUOTA = Path("/sys/fs/cgroup/cpu.max")


def allowed_cores() -> int:
    """By this process's affinity, and by its container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = _QUOTA.read_text().split()
        return min(count or 1, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):
        return count or 1


class Load:
    """What other programs have used of the machine since this was made."""

    def __init__(self) -> None:
        self._since, self._spare = time.monotonic(), _spare_seconds()

    def idle_cores(self) -> int:
        """This process's own core counts as one."""
        time.sleep(max(self._since + _GLANCE - time.monotonic(), 0.0))
        spare = (_spare_seconds() - self._spare) / (time.monotonic() - self._since)
        return max(min(round(spare), allowed_cores(), _MOST), 1)


def _spare_seconds() -> float:
    """Time that a hypervisor withheld was not taken by a program here."""
    times = psutil.cpu_times()
    unused = sum(getattr(times, kind, 0.0) for kind in ("idle", "iowait", "steal"))
    return unused + time.process_time()
