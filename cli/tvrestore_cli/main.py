"""The entry point: it readies the process, and turns every way of ending into an exit status."""

import math
import os
import signal
import sys
import time
from collections.abc import Sequence
from typing import NoReturn

from tvrestore_cli import startup, terminal
from tvrestore_cli.status import Failure, Status, Stopped

# The work is FFTs, small matrix products and passes over memory. A BLAS thread pool speeds up none of it,
# takes time to start, and would fight --jobs for the cores.
THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
TIDYING_SECONDS = 5.0


def main() -> NoReturn:
    for variable in THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    startup.begin()
    stop = _Stop()
    for number in filter(None, (getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP"))):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, stop)
    terminal.prepare()
    status = run()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    terminal.close()
    sys.exit(status)


def run(arguments: Sequence[str] | None = None) -> int:
    """One call of the command, as its exit status. Typer expands wildcards on Windows only in `sys.argv`."""
    is_bare = not (sys.argv[1:] if arguments is None else arguments)
    try:
        from tvrestore_cli.app import app

        status = int(
            app(["--help"] if is_bare else arguments, prog_name="tvrestore", standalone_mode=False) or 0
        )
    except KeyboardInterrupt:
        status = Status.INTERRUPTED
    except Stopped as stopped:
        status = stopped.status
    except SystemExit as leaving:
        # Typer leaves with 1 when the help meets a closed pipe, but 1 stands for a missed gate.
        if not isinstance(leaving.__context__, BrokenPipeError):
            raise
        status = Status.PIPE_CLOSED
    except Exception as error:
        failure = Failure.of(error)
        terminal.error(failure.message)
        return failure.status
    if status == Status.INTERRUPTED:
        terminal.error("Interrupted. Finished files are kept, and no other has changed.")
    return Status.BAD_INPUT if is_bare else status


class _Stop:
    """The handler of signals. One that follows soon after another would cut the removal of files short."""

    deaf_until = -math.inf

    def __call__(self, number: int, _frame: object) -> None:
        if time.monotonic() >= self.deaf_until:
            self.deaf_until = time.monotonic() + TIDYING_SECONDS
            raise KeyboardInterrupt if number == signal.SIGINT else Stopped(128 + number)
