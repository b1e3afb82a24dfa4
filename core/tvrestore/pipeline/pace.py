"""What share of a part's time has passed, from how long its steps take and how fast they shrink."""

import math
import time
from collections.abc import Callable

from tvrestore.solvers.driver import Iterate

TRUSTED = 3  # steps, after which their own trend counts as much as the method's usual number
SLOWEST = 1.0  # steps are taken to shrink at least as 1 / n
CLOSING = 0.1  # of the time of the steps, for the check of the result


class Pace:
    def __init__(
        self, usual: int, max_iter: int, tol: float, clock: Callable[[], float] = time.perf_counter
    ) -> None:
        self._usual, self._max_iter, self._tol, self._clock = usual, max_iter, tol, clock
        self._started = self._first = clock()
        self._changes: list[float] = []
        self._spent = self._share = 0.0

    def after(self, iterate: Iterate) -> float:
        """It never falls. The first step, whose time is mostly that of setting up, gives no pace."""
        self._changes.append(iterate.change)
        now, count = self._clock(), len(self._changes)
        if count == 1:
            self._first = now
            return 0.0
        self._spent += iterate.effort
        is_falling = iterate.may_stop and self._tol and 0 < iterate.change < math.inf
        steps = self._extrapolated() - count if is_falling else self._usual - iterate.effort - self._spent
        steps = min(max(steps, 0), self._max_iter - count)
        left = (now - self._first) / self._spent * (steps + CLOSING * (self._spent + steps))
        self._share = max(self._share, (now - self._started) / (now - self._started + left or 1))
        return self._share

    def _extrapolated(self) -> float:
        """The steps in all, if the change falls as a power of their number until it reaches `tol`."""
        count = len(self._changes)
        change, earlier = self._changes[-1], self._changes[count // 2 - 1]
        power = max(math.log(max(earlier / change, 1), count / (count // 2)), SLOWEST)
        trend = min(count * (change / self._tol) ** (1 / power), self._max_iter)
        trust = count / (count + TRUSTED)
        return float(trend**trust * max(self._usual, count) ** (1 - trust))
