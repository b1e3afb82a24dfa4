"""The cores that the work in hand may use. Pixels never depend on how many there are."""

import math
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

from scipy import fft
from threadpoolctl import ThreadpoolController

from tvrestore.execution import limits

Item = TypeVar("Item")
Value = TypeVar("Value")

_own = threading.local()


def all_cores() -> int:
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(seen, limits.cores()))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS's sums depend on its number of threads, and its threads would fight ours."""
    with _libraries(len(sys.modules)).limit(limits=1):
        yield


@lru_cache(1)
def _libraries(_modules: int) -> Any:
    """Finding them is slow, and only an import can bring another."""
    return ThreadpoolController()


@contextmanager
def using(cores: int) -> Iterator[None]:
    """Within this, the calling thread's FFTs and `in_parallel` use so many cores. Otherwise they use one."""
    before = getattr(_own, "team", None)
    with ThreadPoolExecutor(max(cores - 1, 1), "tvrestore") as helpers, fft.set_workers(cores):
        _own.team = (helpers, cores)
        try:
            yield
        finally:
            _own.team = before


def own_cores() -> int:
    """How many the calling thread may use."""
    return int((getattr(_own, "team", None) or (None, 1))[1])


def in_parallel(function: Callable[[Item], object], items: Sequence[Item]) -> None:
    """Call `function` on each item, for its effect."""
    helpers, cores = getattr(_own, "team", None) or (None, 1)
    queue, lock = list(reversed(items)), threading.Lock()

    def work() -> None:
        while True:
            with lock:
                if not queue:
                    return
                item = queue.pop()
            function(item)

    helping = [helpers.submit(work) for _ in range(min(cores, len(items)) - 1)] if helpers else []
    work()
    for each in helping:
        each.result()


def mapped(function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """The values of calls that share the cores, one core each."""
    values: dict[int, Value] = {}

    def call(at: int) -> None:
        with using(1):
            values[at] = function(items[at])

    in_parallel(call, range(len(items)))
    return [values[at] for at in range(len(items))]


def side_by_side(
    function: Callable[[Item, threading.Event], Value], items: Iterable[Item], count: int, cores: int
) -> Iterator[tuple[int, Value]]:
    """`(index, value)` as each call finishes, with `count` running at once on a share of the cores each.

    Items are drawn only as they are needed. The event is set when the caller has gone, as on Ctrl-C.
    """
    abandoned = threading.Event()
    pending: dict[Future[Value], int] = {}

    def call(item: Item) -> Value:
        with using(cores // count):
            return function(item, abandoned)

    def finished() -> tuple[int, Value]:
        first = min(wait(pending, return_when=FIRST_COMPLETED).done, key=pending.__getitem__)
        return pending.pop(first), first.result()

    with ThreadPoolExecutor(count, "tvrestore") as threads:
        try:
            for index, item in enumerate(items):
                pending[threads.submit(call, item)] = index
                if len(pending) == count:
                    yield finished()
            while pending:
                yield finished()
        finally:
            abandoned.set()
