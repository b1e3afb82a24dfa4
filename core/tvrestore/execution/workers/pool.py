"""Local worker processes, each fed through a pipe by a thread of a standard executor.

`multiprocessing` is not used: its fresh interpreters run the user's script again, print tracebacks on
Ctrl-C, and outlive a parent that is killed. These workers live exactly as long as their pipe is open.
"""

import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from queue import SimpleQueue
from typing import IO, NoReturn

from tvrestore.errors import WorkError
from tvrestore.execution.workers import tasks

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")} | {
    "VECLIB_MAXIMUM_THREADS": "1"
}
GRACE_SECONDS = 2.0  # for an interrupted task to remove its temporary files
READY = b"tvrestore worker\n"  # whatever an interpreter prints while it starts comes before this
_BROKEN_PIPE = (OSError, EOFError, ValueError, pickle.UnpicklingError)
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve_stdio; serve_stdio()"


@dataclass
class _Worker:
    requests: IO[bytes]
    replies: IO[bytes]
    wait: Callable[[], object]
    ready: bool = False

    def call(self, task: bytes) -> bytes:
        self.ready = self.ready or any(line.endswith(READY) for line in self.replies)
        _send(task, self.requests)
        return bytes(pickle.load(self.replies))


class Pool:
    """Forks are ready at once, but are safe only on Linux with no other thread running.

    Otherwise, and in place of a worker that died, fresh interpreters start as they are needed.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self._workers: list[_Worker] = []
        self._lock = threading.Lock()
        self._closed = False
        self._threads = ThreadPoolExecutor(count, "tvrestore")
        if sys.platform == "linux" and threading.active_count() == 1:
            with suppress(OSError):
                while len(self._workers) < count:
                    self._workers.append(_fork(self._workers))
        self._idle = list(self._workers)

    def submit(self, task: bytes) -> Future[bytes]:
        return self._threads.submit(self._call, task)

    def check(self) -> None:
        """Nothing to do: a worker's death breaks its pipe, which fails its task."""

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for worker in self._workers:
            with suppress(OSError):
                worker.requests.close()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.replies.close()
            with suppress(ChildProcessError):
                worker.wait()

    def _call(self, task: bytes) -> bytes:
        worker = self._take()
        try:
            outcome = worker.call(task)
        except _BROKEN_PIPE as error:
            raise WorkError(
                "A worker process died, probably for lack of memory. Use fewer `jobs` or a smaller `memory`."
            ) from error
        self._idle.append(worker)
        return outcome

    def _take(self) -> _Worker:
        with self._lock:
            if self._closed:
                raise WorkError("The workers have been stopped.")
            if self._idle:
                return self._idle.pop()
            try:
                self._workers.append(_spawn())
            except OSError as error:
                raise WorkError(f"Cannot start a worker process: {error}. Use fewer `jobs`.") from error
            return self._workers[-1]


def _spawn() -> _Worker:
    process = subprocess.Popen(
        [sys.executable, "-c", _START, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | ONE_THREAD,
        # Out of reach of the terminal's Ctrl-C, from the first instruction on.
        process_group=0,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    assert process.stdin and process.stdout
    return _Worker(process.stdin, process.stdout, process.wait)


def _fork(siblings: list[_Worker]) -> _Worker:
    (incoming, requests), (replies, outgoing) = _pipe(), _pipe()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        if (pid := os.fork()) == 0:
            try:
                gc.freeze()  # the parent's garbage is the parent's to finalise
                os.environ.update(ONE_THREAD)
                for pipe in (requests, replies, *(end for w in siblings for end in (w.requests, w.replies))):
                    pipe.close()
                _serve(incoming, outgoing)
            finally:
                os._exit(1)
    finally:
        incoming.close()
        outgoing.close()
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return _Worker(requests, replies, lambda: os.waitpid(pid, 0))


def _pipe() -> tuple[IO[bytes], IO[bytes]]:
    source, sink = os.pipe()
    return os.fdopen(source, "rb"), os.fdopen(sink, "wb")


def serve_stdio() -> NoReturn:
    """The life of a fresh interpreter. What a task prints goes to stderr, clear of the replies."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    _serve(os.fdopen(os.dup(0), "rb"), replies)


def _serve(requests: IO[bytes], replies: IO[bytes]) -> NoReturn:
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, _leave)
        inbox: SimpleQueue[bytes] = SimpleQueue()
        threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
        replies.write(READY)
        replies.flush()
        while True:
            _send(tasks.run(inbox.get()), replies)
    finally:
        os._exit(0)


def _leave(*_: object) -> NoReturn:
    """A signal to the whole group is followed by that of `_listen`, which must not cut the tidying short."""
    signal.signal(signal.SIGTERM, lambda *_: None)
    sys.exit()


def _listen(requests: IO[bytes], inbox: SimpleQueue[bytes]) -> NoReturn:
    """Passes tasks on. When the parent closes the pipe or dies, ends this process, even in mid-task."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(GRACE_SECONDS)
        os._exit(1)


def _send(message: bytes, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()
