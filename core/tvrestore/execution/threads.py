"""The cores that the work in hand may use. Pixels never depend on how many there are."""

import math
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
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
    """Within this, the calling thread's FFTs and `mapped` use so many cores. Otherwise they use one."""
    before, _own.cores = own_cores(), cores
    try:
        with fft.set_workers(cores):
            yield
    finally:
        _own.cores = before


def own_cores() -> int:
    """How many the calling thread may use."""
    return getattr(_own, "cores", 1)


def mapped(function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """The values of calls that share the calling thread's cores, one core each."""
    if own_cores() == 1:
        return list(map(function, items))
    calls = side_by_side(lambda item, _: function(item), items, own_cores(), own_cores())
    return [value for _, value in sorted(calls, key=lambda it: it[0])]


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
                pending[threads.submit(copy_context().run, call, item)] = index
                if len(pending) == count:
                    yield finished()
            while pending:
                yield finished()
        finally:
            abandoned.set()
