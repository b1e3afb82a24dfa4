"""What the benchmarks share: a command line, fair clocks, peak memory, and a Markdown table."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

Key = TypeVar("Key")

RESTORE = (sys.executable, "-m", "tvrestore_cli", "restore", "--quiet", "--json")
# A child starts with its parent's peak memory, so a small process in between starts the command.
LAUNCHER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(status)
"""


@dataclass(frozen=True)
class Cost:
    """In seconds."""

    elapsed: float
    processor: float


@dataclass(frozen=True)
class Run(Cost):
    peak: float
    """Resident memory of the largest process, in MiB."""
    report: dict[str, Any]
    """The first line of `--json`."""


class Table:
    """Prints Markdown, a row at a time."""

    def __init__(self, *headings: str) -> None:
        print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}", flush=True)

    def row(self, *cells: object) -> None:
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def parser(description: str) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)


@contextmanager
def scratch() -> Iterator[None]:
    """Work in a temporary folder, which `TMPDIR` places."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        yield


def timed(run: Callable[[], object]) -> Cost:
    elapsed, processor = time.perf_counter(), time.process_time()
    run()
    return Cost(time.perf_counter() - elapsed, time.process_time() - processor)


def command(*words: str) -> Run:
    """Run `tvrestore restore`, start-up included, and drop its notes."""
    return process(*RESTORE, *words)


def process(*words: str) -> Run:
    """Its first line is JSON. For Linux."""
    started = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", LAUNCHER, *words], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(words)}\n{done.stderr}")
    elapsed, lines = time.perf_counter() - started, done.stdout.splitlines()
    processor, peak = map(float, lines[-1].split())
    return Run(elapsed, processor, peak, json.loads(lines[0]))


def race(entries: Mapping[Key, Callable[[], Cost]], runs: int) -> dict[Key, Cost]:
    """The quickest run of each entry. They run in turns, so that a busy machine slows all alike."""
    rounds = [{name: run() for name, run in entries.items()} for _ in range(runs)]
    return {name: min((each[name] for each in rounds), key=lambda cost: cost.elapsed) for name in entries}


def print_race(costs: Mapping[str, Cost]) -> None:
    """The first entry is ours."""
    table = Table("Program", "Elapsed (s)", "Processor (s)", "Our time over its", "In processor time")
    ours = next(iter(costs.values()))
    for name, cost in costs.items():
        ratios = ours.elapsed / cost.elapsed, ours.processor / cost.processor
        cells = ("" if cost is ours else f"{ratio:.2f}" for ratio in ratios)
        table.row(name, f"{cost.elapsed:.2f}", f"{cost.processor:.2f}", *cells)
