"""The one loop that runs every solver: it owns the budget, the stop rule and the clock."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from tvrestore.errors import WorkError
from tvrestore.restoration.result import Progress, Stop
from tvrestore.solvers.base import Iterate

Watcher = Callable[[Iterate, Progress], tuple[Progress, bool]]
"""Sees each step while the clock is paused. Returns the record to keep, and whether to stop."""


@dataclass(frozen=True)
class Run:
    last: Iterate
    history: tuple[Progress, ...]
    stop: Stop


def drive(
    iterates: Iterator[Iterate],
    max_iter: int,
    tol: float,
    *,
    trace: bool = False,
    watch: Watcher | None = None,
) -> Run:
    """Take steps until one moves less than `tol`. With `trace`, every objective is worked out."""
    history: list[Progress] = []
    stop: Stop | None = None
    seconds, resumed = 0.0, time.perf_counter()
    for iteration, last in enumerate(iterates, 1):
        seconds += time.perf_counter() - resumed
        if math.isnan(last.change):
            raise WorkError(
                f"The solver diverged at iteration {iteration}. Check the weight and the settings."
            )
        stop = (
            "converged"
            if last.may_stop and last.change < tol
            else "max-iter"
            if iteration >= max_iter
            else None
        )
        objective = last.objective
        if callable(objective):
            objective = objective() if trace or stop else None
        progress = Progress(iteration, objective, last.change, seconds)
        if watch:
            progress, halt = watch(last, progress)
            stop = "callback" if halt else stop
        history.append(progress)
        if stop:
            break
        resumed = time.perf_counter()
    return Run(last, tuple(history), stop or "converged")
