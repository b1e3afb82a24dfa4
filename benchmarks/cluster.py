"""From one Zarr store to another on a Dask cluster, while a worker and then the command are killed.

    python benchmarks/cluster.py [--side N]

The store is a float32 mosaic of scikit-image's camera with Gaussian noise: 2.2 GB at the default side. The
script starts a scheduler and two workers on loopback, and needs four times the store's size in TMPDIR.
The method is a cheap one, so that the run measures moving pixels and not solving.
The exit status is 1 if the pixels differ from those of one machine, or if a finished chunk is redone.
"""

import itertools
import logging
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import zarr
from distributed import Client, LocalCluster
from skimage import data

from measuring import RESTORE, Table, command, parser, scratch

CHUNK = 1024
OPTIONS = ("in.zarr", "--method", "tv", "--max-iter", "2", "--memory", "512M", "--max-pixels", str(2**40))
LOOPBACK = "127.0.0.1"


def write_store(side: int) -> zarr.Array:
    rng, scene = np.random.default_rng(0), np.tile(data.camera() / np.float32(255), (2, 2))
    store = zarr.create_array("in.zarr", shape=(side, side), chunks=(CHUNK, CHUNK), dtype="float32")
    for place in itertools.product(*map(range, store.cdata_shape)):
        store.blocks[place] = scene + 0.05 * rng.standard_normal(scene.shape, np.float32)
    return store


def chunks(store: str) -> dict[str, int]:
    """When each chunk of the full resolution was written. `store` may be a pattern."""
    paths = Path().glob(f"{store}/0/**/*")
    return {
        "/".join(path.parts[1:]): path.stat().st_mtime_ns
        for path in paths
        if path.name.isdecimal() and path.is_file()
    }


def await_chunks(run: subprocess.Popen[bytes], count: float) -> None:
    """An unfinished store is a hidden folder beside the output."""
    while len(chunks(".*")) < count:
        if run.poll() is not None:
            sys.exit(f"The command ended early, with status {run.returncode}.")
        time.sleep(0.1)


def peak_so_far(pid: int) -> float:
    """In MiB."""
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def interrupted(client: Client, words: tuple[str, ...], total: int) -> float:
    """Kill a worker a quarter of the way through, and the command half way. Returns the command's peak."""
    workers = list(client.run(os.getpid).values())
    with subprocess.Popen([*RESTORE, *words], stdout=subprocess.DEVNULL) as run:
        try:
            await_chunks(run, total / 4)
            psutil.Process(workers[0]).kill()
            await_chunks(run, total / 2)
            return peak_so_far(run.pid)
        finally:
            run.kill()


def same_pixels(*stores: str) -> bool:
    first, second = (zarr.open_array(f"{store}/0", mode="r") for store in stores)
    places = itertools.product(*map(range, first.cdata_shape))
    return all(np.array_equal(first.blocks[place], second.blocks[place]) for place in places)


def main() -> int:
    options = parser(__doc__)
    options.add_argument("--side", type=int, default=23 * CHUNK, help=f"a multiple of {CHUNK}, from 6144")
    side = options.parse_args().side
    with scratch():
        size = write_store(side).nbytes
        alone = command(*OPTIONS, "-o", "alone.ome.zarr")
        total = len(chunks("alone.ome.zarr"))
        cluster = LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            worker_dashboard_address=f"{LOOPBACK}:0",
            silence_logs=logging.CRITICAL,
        )
        with cluster, Client(cluster) as client:
            words = (*OPTIONS, "-o", "shared.ome.zarr", "--scheduler", cluster.scheduler_address)
            started = time.perf_counter()
            first_peak = interrupted(client, words, total)
            first_seconds, finished = time.perf_counter() - started, chunks(".*")
            resumed = command(*words)
            worker_peak = max(map(peak_so_far, client.run(os.getpid).values()))
        redone = len(finished.items() - chunks("shared.ome.zarr").items())
        is_same = same_pixels("alone.ome.zarr", "shared.ome.zarr")

    table = Table("Run", "Chunks done", "Elapsed (s)", "The command's processor time (s)", "Its peak (MiB)")
    table.row("One machine", total, f"{alone.elapsed:.0f}", f"{alone.processor:.0f}", f"{alone.peak:.0f}")
    table.row("Cluster, until killed", len(finished), f"{first_seconds:.0f}", "", f"{first_peak:.0f}")
    costs = (f"{each:.0f}" for each in (resumed.elapsed, resumed.processor, resumed.peak))
    table.row("Cluster, resumed", total, *costs)
    print(f"\nThe store holds {size / 1e9:.2f} GB. A worker's peak was {worker_peak:.0f} MiB.")
    print(f"{redone} finished chunks were redone. The pixels are {'the same' if is_same else 'different'}.")
    return int(bool(redone) or not is_same)


if __name__ == "__main__":
    sys.exit(main())
