"""One bar for the whole run: redrawn on a terminal, and an occasional plain line off one."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from tvrestore_cli import terminal

Meter = Callable[[float], None]
"""Is told the share of the work that is done."""

REDRAW_SECONDS = 0.1
LOG_SECONDS = 15.0  # between lines in a log: a short run has none, and a long one shows that it is alive


@contextmanager
def meter(title: str, *, quiet: bool) -> Iterator[Meter]:
    if quiet:
        yield lambda _share: None
    elif terminal.is_live():
        with _bar(title) as show:
            yield show
    else:
        yield _log(title)


def _log(title: str) -> Meter:
    started = spoken = time.monotonic()

    def show(share: float) -> None:
        nonlocal spoken
        if time.monotonic() - spoken >= LOG_SECONDS:
            spoken = time.monotonic()
            left = f", about {(spoken - started) * (1 / share - 1):.0f} s left" if share else ""
            terminal.say(f"{title}: {share:.0%} after {spoken - started:.0f} s{left}")

    return show


@contextmanager
def _bar(title: str) -> Iterator[Meter]:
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
        progress.TextColumn("left"),
        progress.TimeRemainingColumn(),
        console=Console(file=sys.stderr, soft_wrap=True, markup=False, emoji=False, highlight=False),
        auto_refresh=False,
        transient=True,
        speed_estimate_period=3600,
        redirect_stdout=bool(sys.stdout and sys.stdout.isatty()),
    )
    task = bar.add_task(terminal.printable(title), total=1)
    ended = threading.Event()

    def tick() -> None:
        while not ended.wait(REDRAW_SECONDS):
            with suppress(OSError):
                bar.refresh()

    ticker = threading.Thread(target=tick, daemon=True)

    def show(share: float) -> None:
        bar.update(task, completed=share)
        if ticker.ident is None:
            ticker.start()

    with bar:
        try:
            yield show
        finally:
            ended.set()
            if ticker.is_alive():
                ticker.join()
