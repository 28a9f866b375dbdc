"""The cores and memory that this process may use."""

import functools
import math
import os
import re
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")


class TooLargeError(MemoryError, ValueError):
    """Refused beforehand because of an argument's size, so it is both."""


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _own_cgroups() -> list[Path]:
    """This process's control group and its ancestors, any of which may set a limit."""
    found = re.search(r"^0::/(.*)$", _read(Path("/proc/self/cgroup")), re.MULTILINE)
    own = Path(found[1] if found else "")
    return [_CGROUP / group for group in (own, *own.parents)]


@functools.cache
def _cpu_quota() -> float:
    limits = [_read(group / "cpu.max").split() for group in _own_cgroups()]
    quotas = [int(limit[0]) / int(limit[1]) for limit in limits if limit and limit[0].isdigit()]
    return min(quotas, default=math.inf)


def usable_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, _cpu_quota()))


def available_memory() -> float:
    """Bytes. Linux grants more than it has and kills the process later, so ask beforehand."""
    found = re.search(r"MemAvailable:\s*(\d+) kB", _read(Path("/proc/meminfo")))
    limits = [_read(group / "memory.max") for group in _own_cgroups()]
    limits.append(_read(_CGROUP / "memory/memory.limit_in_bytes"))
    free = 1024.0 * int(found[1]) if found else math.inf
    return min([free, *(float(limit) for limit in limits if limit.strip().isdigit())])


def require_memory(needed: float, purpose: str) -> None:
    surely_fits = 64e6
    if needed > surely_fits and needed > (available := available_memory()):
        raise TooLargeError(
            f"{purpose} needs {needed / 1e9:,.1f} GB of memory, "
            f"and {available / 1e9:,.1f} GB is available"
        )


def fit_threads(results: float, workspace: float, threads: int) -> int:
    """As many of the threads as have room for a workspace each."""
    require_memory(results + workspace, "H is too large: selecting on it")
    spare = available_memory() - results
    return threads if workspace * threads <= spare else max(int(spare // workspace), 1)
