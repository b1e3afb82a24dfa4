"""One bar for the whole run: redrawn on a terminal, and an occasional plain line off one."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

from tvrestore_cli import terminal
from tvrestore_cli.forecast import Forecast

Meter = Callable[[], None]
"""Is told that the forecast has changed."""

REDRAW_SECONDS = 0.1
LOG_SECONDS = 15.0  # between lines in a log: a short run has none, and a long one shows that it is alive


@contextmanager
def meter(title: str, forecast: Forecast, *, quiet: bool) -> Iterator[Meter]:
    if quiet:
        yield lambda: None
    elif terminal.is_live():
        with _bar(title, forecast) as show:
            yield show
    else:
        yield _log(title, forecast)


def _log(title: str, forecast: Forecast) -> Meter:
    started = spoken = time.monotonic()

    def show() -> None:
        nonlocal spoken
        if time.monotonic() - spoken >= LOG_SECONDS:
            spoken, seconds = time.monotonic(), forecast.left()
            left = "" if seconds is None else f", about {seconds:.0f} s left"
            terminal.say(f"{title}: {forecast.share:.0%} after {spoken - started:.0f} s{left}")

    return show


@contextmanager
def _bar(title: str, forecast: Forecast) -> Iterator[Meter]:
    """Its thread starts with the first report, since workers start quickest while there is no other."""
    from rich import progress
    from rich.console import Console
    from rich.table import Column

    name = Column(max_width=40, no_wrap=True, overflow="ellipsis")
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False, table_column=name),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[left]}", style="progress.remaining"),
        console=Console(file=sys.stderr, soft_wrap=True, markup=False, emoji=False, highlight=False),
        auto_refresh=False,
        transient=True,
        redirect_stdout=bool(sys.stdout and sys.stdout.isatty()),
    )
    task = bar.add_task(terminal.printable(title), total=1, left="")
    ended = threading.Event()

    def tick() -> None:
        while not ended.wait(REDRAW_SECONDS):
            seconds = forecast.left()
            left = "" if seconds is None else f"about {timedelta(seconds=math.ceil(seconds))} left"
            with suppress(OSError):
                bar.update(task, left=left, refresh=True)

    ticker = threading.Thread(target=tick, daemon=True)

    def show() -> None:
        bar.update(task, completed=forecast.share)
        if ticker.ident is None:
            ticker.start()

    with bar:
        try:
            yield show
        finally:
            ended.set()
            if ticker.is_alive():
                ticker.join()
