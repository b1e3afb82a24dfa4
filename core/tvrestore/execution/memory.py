"""The memory budget, and what is left of it for solving."""

from contextlib import suppress
from pathlib import Path

import psutil

SAFE_SHARE = 0.5  # of the free memory
PROCESS = 160 * 2**20  # Python, the libraries and the allocator's slack
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def default_budget() -> int:
    """A safe share of what is free, within a container's limit if there is one."""
    free = int(psutil.virtual_memory().available)
    for limit in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            free = min(free, int(Path(limit).read_text()))
    return int(SAFE_SHARE * free)


def overhead(budget: int) -> int:
    """What a process is charged for being there. A budget too small to cover that is spent on arrays."""
    return min(PROCESS, budget // 2)
