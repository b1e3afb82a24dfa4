"""One `map` that runs in this process, on local worker processes or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, closing
from typing import Protocol, Self, TypeVar, cast

from threadpoolctl import threadpool_limits

from tvrestore.execution.workers import tasks
from tvrestore.execution.workers.cluster import Cluster
from tvrestore.execution.workers.pool import Pool
from tvrestore.quantities import parse_count

__all__ = ["Workers"]

Item = TypeVar("Item")
Value = TypeVar("Value")

IN_FLIGHT = 2  # tasks per worker: one that runs, and one ready so that the worker never idles
CHECK_SECONDS = 1.0


class Backend(Protocol):
    """Somewhere to run `tasks.run`, `count` at a time."""

    count: int

    def submit(self, task: bytes) -> Future[bytes]: ...

    def check(self) -> None:
        """Raises WorkError if what was submitted can no longer finish."""

    def close(self) -> None: ...


class Workers:
    """A context manager for `jobs` local processes, or for the workers of a Dask `scheduler`.

    One job with no scheduler runs in this process. BLAS gets one thread wherever the work runs: its
    sums depend on the number of threads, and the pixels must not depend on the number of jobs.
    Enter it before starting any thread (a progress bar has one), and local workers start much sooner.
    """

    def __init__(self, jobs: int = 1, scheduler: str | None = None) -> None:
        self._jobs = parse_count(jobs, "`jobs`")
        self._scheduler = scheduler
        self._backend: Backend | None = None
        self._held = ExitStack()

    @property
    def count(self) -> int:
        """How many tasks run at once."""
        return self._jobs if self._backend is None else self._backend.count

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._backend = self._held.enter_context(closing(Cluster(self._scheduler)))
        elif self._jobs > 1:
            self._backend = self._held.enter_context(closing(Pool(self._jobs)))
        else:
            self._held.enter_context(threadpool_limits(1))
        return self

    def __exit__(self, *_: object) -> None:
        self._backend = None
        self._held.close()

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[tuple[int, Value]]:
        """`(index, function(item))` as each finishes. Items are drawn only as workers need them.

        What `function` raises is raised here. Away from this process, `function` must be importable
        (not defined in `__main__`), and on a cluster it may run twice for one item.
        """
        backend = self._backend
        if backend is None:
            yield from ((index, function(item)) for index, item in enumerate(items))
            return
        pending: dict[Future[bytes], int] = {}
        try:
            for index, item in enumerate(items):
                pending[backend.submit(tasks.pack(function, item))] = index
                while len(pending) >= IN_FLIGHT * backend.count:
                    yield cast(tuple[int, Value], _take_finished(pending, backend))
            while pending:
                yield cast(tuple[int, Value], _take_finished(pending, backend))
        finally:
            for future in pending:
                future.cancel()


def _take_finished(pending: dict[Future[bytes], int], backend: Backend) -> tuple[int, object]:
    while not (done := wait(pending, CHECK_SECONDS, FIRST_COMPLETED).done):
        backend.check()
    first = min(done, key=pending.__getitem__)
    return pending.pop(first), tasks.unpack(first.result())
