"""The memory budget, and what is left of it for solving."""

import psutil

from tvrestore.execution import limits

SAFE_SHARE = 0.5  # of the free memory
PROCESS = 160 * 2**20  # Python, the libraries and the allocator's slack


def default_budget() -> int:
    """A safe share of what is free, within the limit of a job or a container if there is one."""
    return int(SAFE_SHARE * min(psutil.virtual_memory().available, limits.free_memory()))


def overhead(budget: int) -> int:
    """What a process is charged for being there. A budget too small to cover that is spent on arrays."""
    return min(PROCESS, budget // 2)
