"""The workers of a Dask distributed scheduler. Dask places the tasks, and runs a dead worker's again."""

import logging
import pkgutil
import re
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import ExitStack, suppress
from functools import partial
from importlib import import_module
from typing import Any

from tvrestore import __version__
from tvrestore.errors import InputError, WorkError
from tvrestore.execution.workers import tasks

CONNECT_SECONDS = 5.0  # for the scheduler to answer, and again for it to have a worker
ANSWER_SECONDS = 60.0  # for a busy cluster to answer once it is connected
DESERTED_SECONDS = 60.0  # for a worker to come back once all are gone in mid-run
_ADDRESS = re.compile(r"([a-z]+://)?[^\s/]+:(?P<port>\d{1,5})/?", re.ASCII)


class Cluster:
    """A connection to a scheduler that has been checked to be able to run our tasks."""

    def __init__(self, address: str) -> None:
        match = _ADDRESS.fullmatch(str(address))
        if not match or not 0 < int(match["port"]) < 2**16:
            raise InputError(f"`scheduler={address!r}` is not an address. Write it like tcp://HOST:8786.")
        self._address = address.rstrip("/")
        distributed = _import_distributed()
        with ExitStack() as held:
            _silence(held)
            self._client = self._connect(distributed)
            held.callback(self._disconnect)
            self.count = self._await_workers()
            self._check_versions()
            self._executor = self._client.get_executor(pure=False)
            self._last_staffed = time.monotonic()
            self._held = held.pop_all()

    def submit(self, task: bytes) -> Future[bytes]:
        """The task travels through the scheduler, which can then give it to another worker."""
        outcome: Future[bytes] = Future()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            try:
                remote = self._executor.submit(tasks.run, task)
            except Exception as error:
                raise self._lost() from error
        remote.add_done_callback(partial(self._settle, outcome))
        return outcome

    def check(self) -> None:
        if threads := self._threads():
            self.count, self._last_staffed = threads, time.monotonic()
        elif time.monotonic() - self._last_staffed > DESERTED_SECONDS:
            raise WorkError(f"All the workers of {self._address} have gone. Start some, and run this again.")

    def close(self) -> None:
        self._held.close()

    def _connect(self, distributed: Any) -> Any:
        client = partial(distributed.Client, self._address, timeout=CONNECT_SECONDS, set_as_default=False)
        try:
            return _within(CONNECT_SECONDS + 1, client)
        except Exception as error:  # what answers at a wrong port can fail the handshake in any way
            raise WorkError(
                f"No Dask scheduler answers at {self._address}. "
                "Check the address, or start one with `dask scheduler`."
            ) from error

    def _disconnect(self) -> None:
        """The scheduler then drops our tasks. A failure to say goodbye must not hide the run's outcome."""
        with suppress(Exception):
            self._client.close(timeout=CONNECT_SECONDS)

    def _threads(self) -> int:
        try:
            return int(sum(_within(ANSWER_SECONDS, self._client.nthreads).values()))
        except Exception as error:
            raise self._lost() from error

    def _await_workers(self) -> int:
        deadline = time.monotonic() + CONNECT_SECONDS
        while not (threads := self._threads()):
            if time.monotonic() > deadline:
                raise WorkError(
                    f"The scheduler at {self._address} has no workers. "
                    f"Start some with `dask worker {self._address}`."
                )
            time.sleep(0.1)
        return threads

    def _check_versions(self) -> None:
        """Asks through the standard library, which answers also where tvrestore is missing."""
        question = (pkgutil.resolve_name, "tvrestore:__version__")
        try:
            answers = _within(ANSWER_SECONDS, partial(self._client.run, *question, on_error="return"))
            found = {f"The worker at {worker}": answer for worker, answer in answers.items()}
            found[f"The scheduler at {self._address}"] = self._client.run_on_scheduler(*question)
        except ImportError as error:
            found = {f"The scheduler at {self._address}": error}
        except Exception as error:
            raise self._lost() from error
        for who, version in found.items():
            if version != __version__ and not isinstance(version, OSError):  # that one has just left
                has = f"tvrestore {version}" if isinstance(version, str) else "no tvrestore"
                raise WorkError(f"{who} has {has}. Install tvrestore[cluster] {__version__} there, as here.")

    def _settle(self, outcome: Future[bytes], remote: Future[bytes]) -> None:
        """A task's own exception is in its bytes, so any other is the cluster's failure."""
        with suppress(InvalidStateError):
            if remote.cancelled():
                outcome.set_exception(self._lost())
            elif (error := remote.exception()) is None:
                outcome.set_result(remote.result())
            elif type(error).__name__ == "KilledWorker":
                way_out = "Give the workers more memory, or use a smaller `memory`."
                outcome.set_exception(WorkError(f"Every worker that tried one task died. {way_out}"))
            else:
                outcome.set_exception(WorkError(f"The cluster at {self._address} failed: {error}"))

    def _lost(self) -> WorkError:
        return WorkError(f"Lost the scheduler at {self._address}. Check that it runs, and run this again.")


def _within(seconds: float, call: Callable[[], Any]) -> Any:
    """Dask's own timeouts do not cover a peer that accepts the connection and then says nothing."""
    outcome: Future[Any] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    return outcome.result(seconds)


def _import_distributed() -> Any:
    try:
        return import_module("distributed")
    except ImportError as error:
        raise InputError(
            "`scheduler` needs Dask (the extra 'cluster'). Get it with: pip install 'dask[distributed]'"
        ) from error


def _silence(held: ExitStack) -> None:
    """Dask logs tracebacks to stderr for the failures that we report in a line."""
    for name in ("distributed", "distributed.client"):
        logger = logging.getLogger(name)
        held.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
