"""How many of this machine's cores a run may take."""

import time

import loky
import psutil

_MOST = 8  # unless more are asked for: each takes memory, and talks to every other
_GLANCE = 0.05  # seconds; the system counts busy time in steps of 0.01


class Load:
    """What other programs have used of the machine since this was made."""

    def __init__(self) -> None:
        self._since, self._spare = time.monotonic(), _spare_seconds()

    def idle_cores(self) -> int:
        """This process's own core counts as one. Affinity and a container's quota limit them."""
        time.sleep(max(self._since + _GLANCE - time.monotonic(), 0.0))
        spare = (_spare_seconds() - self._spare) / (time.monotonic() - self._since)
        return max(min(round(spare), loky.cpu_count(), _MOST), 1)


def _spare_seconds() -> float:
    """Time that a hypervisor withheld was not taken by a program here."""
    times = psutil.cpu_times()
    unused = sum(getattr(times, kind, 0.0) for kind in ("idle", "iowait", "steal"))
    return unused + time.process_time()
