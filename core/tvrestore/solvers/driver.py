"""The one loop that runs every solver: it owns the budget, the stop rule and the clock."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from tvrestore.arrays import Floats
from tvrestore.errors import WorkError

Stop = Literal["converged", "max-iter", "callback"]
WORST_FIRST: tuple[Stop, ...] = ("callback", "max-iter", "converged")


@dataclass(frozen=True)
class Iterate:
    """One step of a solver. Its arrays need only stay as they are until the next step is asked for."""

    image: Floats | Callable[[], Floats]
    """In the shape and the units of `Problem.observed`. A function if it costs work to get there."""
    change: float
    """How far this step moved, in the measure that `tol` bounds."""
    objective: float | Callable[[], float] | None = None
    """A function if it costs extra work, which is then done only when someone is looking."""
    maps: Callable[[], Mapping[str, Floats]] = dict
    """Pictures of the solver's own state for `plot`, by title, each in the image's shape."""
    may_stop: bool = True
    """False while a small change does not yet mean that the solver has converged."""
    predicted: Callable[[], Floats] | None = None
    """The data that the image predicts, with the light from outside the frame, for the check."""
    effort: float = 1.0
    """This step's work, as a share of a usual one's. For the progress bar only."""

    def picture(self) -> Floats:
        return self.image() if callable(self.image) else self.image


@dataclass(frozen=True)
class Progress:
    """One iteration. A stack or a tiled image is restored in parts, each with its own iterations."""

    iteration: int
    objective: float | None
    """None where it would have cost extra work and no one was looking: see `trace` in `restore`."""
    change: float
    seconds: float
    """Time spent solving this part so far, without the time spent on reporting."""
    psnr: float | None = None
    ssim: float | None = None
    part: int = 0
    image: Floats | None = field(default=None, repr=False, compare=False)
    """For a callback only: this part's iterate, in fractions of full scale, with colour last."""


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
    final: bool = False,
    watch: Watcher | None = None,
) -> Run:
    """Take steps until one moves less than `tol`.

    An objective that costs work is found at every step with `trace`, and at the last with `final`.
    """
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
            objective = objective() if trace or (stop and final) else None
        progress = Progress(iteration, objective, last.change, seconds)
        if watch:
            progress, halt = watch(last, progress)
            stop = "callback" if halt else stop
        history.append(progress)
        if stop:
            break
        resumed = time.perf_counter()
    return Run(last, tuple(history), stop or "converged")
