"""How long the rest of a run will take."""

import time
from collections.abc import Callable, Mapping


class Forecast:
    """A file is read and measured, which reports nothing, and then solved, which reports its share.

    So the pace of a solve says when that file will end, and the pace of whole files says when the rest will.
    """

    def __init__(self, sizes: Mapping[int, float], clock: Callable[[], float] = time.monotonic) -> None:
        """`sizes` has the work of each job, in any unit, and in the order in which they are begun."""
        self._waiting, self._clock = dict(sizes), clock
        self._total, self._finished = sum(sizes.values()), 0.0
        self._current, self._done = next(iter(sizes.values()), 0.0), 0.0
        self._started = self._reported = self._ended = clock()
        self._solving: float | None = None

    @property
    def share(self) -> float:
        return (self._finished + self._done * self._current) / (self._total or 1)

    @property
    def is_over(self) -> bool:
        return not self._waiting

    def advance(self, done: float) -> None:
        """This share of the present file is solved. The first report comes when the solve begins."""
        if self._solving is None:
            self._solving = self._clock()
        if done > self._done:
            self._done, self._reported = done, self._clock()

    def finish(self, job: int) -> None:
        self._finished += self._waiting.pop(job)
        self._current = next(iter(self._waiting.values()), 0.0)
        self._ended, self._solving, self._done = self._clock(), None, 0.0

    def left(self) -> float | None:
        """In seconds. None while there is nothing to go by."""
        end, covered, done, solving = self._ended, self._finished, self._done, self._solving
        if done and solving is not None:
            end = solving + (self._reported - solving) / done
            covered += self._current
        if not covered:
            return None
        return max(self._started + (end - self._started) * self._total / covered - self._clock(), 0.0)
