"""A real Dask scheduler and its workers, on loopback with the dashboard off."""

import json
import math
import operator
import os
import socket
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest

import tvrestore
from tvrestore import InputError, WorkError
from tvrestore.execution.workers import IN_FLIGHT, Workers, cluster

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def eventually(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class Dask:
    def __init__(self, folder):
        self.folder, self.workers = folder, []
        file = folder / "scheduler.json"
        self.scheduler = self.start("scheduler", "--port", "0", "--scheduler-file", file)
        try:
            eventually(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        except BaseException:
            self.stop()
            raise
        self.address = json.loads(file.read_text())["address"]

    def start(self, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        settings = {"DASK_TEMPORARY_DIRECTORY": str(self.folder), "OPENBLAS_NUM_THREADS": "1"}
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        return subprocess.Popen(command, cwd=self.folder, env=os.environ | settings, **quiet)

    def client(self):
        return distributed.Client(self.address, set_as_default=False)

    def staff(self, count):
        """Leaves exactly `count` workers."""
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) > count:
            self.kill(self.workers.pop())
        while len(self.workers) < count:
            self.workers.append(self.start("worker", self.address, "--nthreads", "1", "--no-nanny"))
        with self.client() as client:
            eventually(lambda: len(client.nthreads()) == count)

    def kill(self, process):
        process.kill()
        process.wait()

    def stop(self):
        for process in (*self.workers, self.scheduler):
            self.kill(process)


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    dask = Dask(tmp_path_factory.mktemp("dask"))
    yield dask
    dask.stop()


@pytest.fixture
def dask(running):
    running.staff(2)
    return running


def test_results_come_from_the_workers_with_few_in_flight(dask):
    drawn = []
    items = (drawn.append(n) or n for n in range(12))
    with Workers(scheduler=dask.address) as workers:
        results = [(len(drawn), result) for result in workers.map(math.factorial, items)]
        pids = {pid for _, pid in workers.map(operator.call, [os.getpid] * 4)}
        assert workers.count == 2
    assert sorted(result for _, result in results) == [(n, math.factorial(n)) for n in range(12)]
    assert max(count - taken for taken, (count, _) in enumerate(results)) == IN_FLIGHT * 2
    assert os.getpid() not in pids


def test_items_are_data_even_if_they_look_like_dask_tasks_or_are_large(dask, recwarn):
    with Workers(scheduler=dask.address) as workers:
        assert dict(workers.map(len, [(abs, -1), bytes(12_000_000)])) == {0: 2, 1: 12_000_000}
    assert not recwarn.list


def test_exceptions_arrive_as_they_are(dask):
    with Workers(scheduler=dask.address) as workers, pytest.raises(InputError, match=r"^`jobs` must be"):
        list(workers.map(Workers, [0]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("tvrestore.__version__ = '0.0.0'", r"worker at .* has tvrestore 0\.0\.0"),
        ("sys.modules['tvrestore'] = None", "worker at .* has no tvrestore"),
    ],
)
def test_a_worker_without_the_same_tvrestore_is_named(dask, change, message):
    keep = "import sys, tvrestore; sys.kept = tvrestore, tvrestore.__version__; "
    undo = "import sys; sys.modules['tvrestore'], sys.kept[0].__version__ = sys.kept"
    with dask.client() as client:
        one = [min(client.nthreads())]
        client.run(partial(exec, keep + change, {}), workers=one)
        try:
            with pytest.raises(WorkError, match=message) as caught, Workers(scheduler=dask.address):
                pass
        finally:
            client.run(partial(exec, undo, {}), workers=one)
    assert one[0] in str(caught.value)


@pytest.mark.parametrize("worker_dies", [False, True])
def test_tiles_on_the_cluster_equal_local_ones(dask, worker_dies):
    rows, columns = np.indices((400, 400))
    noisy = tvrestore.add_noise(0.3 + 0.4 * ((rows // 37 + columns // 53) % 2), "gaussian:5%", rng=1)
    options = {"psf": "gaussian:0.7", "noise": "gaussian:5%", "weight": 0.02, "method": "tv", "max_iter": 8}
    options["memory"] = "12M"
    left = []

    def progress(done, total):
        if worker_dies and 0 < done < total and not left:
            left.append(total - done)
            dask.kill(dask.workers[0])

    remote = tvrestore.restore(noisy, scheduler=dask.address, progress=progress, **options)
    assert bool(left) == worker_dies
    np.testing.assert_array_equal(remote.image, tvrestore.restore(noisy, **options).image)


def test_the_task_of_a_worker_that_dies_is_run_again(dask, tmp_path):
    flag = str(tmp_path / "died")
    dies_once = f"import os\nif not os.path.exists({flag!r}): os.mkdir({flag!r}); os._exit(1)"
    calls = [partial(pow, n, 2) for n in range(8)]
    calls[3] = partial(exec, dies_once, {})
    with Workers(scheduler=dask.address) as workers:
        results = sorted(workers.map(operator.call, calls))
    assert results == [(n, None if n == 3 else n * n) for n in range(8)]
    eventually(lambda: sum(worker.poll() is not None for worker in dask.workers) == 1)


def test_losing_every_worker_is_an_error_and_so_is_having_none(running, monkeypatch):
    running.staff(1)
    monkeypatch.setattr(cluster, "DESERTED_SECONDS", 0)
    with Workers(scheduler=running.address) as workers, pytest.raises(WorkError, match="have gone"):
        list(workers.map(os._exit, [1]))
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with pytest.raises(WorkError, match="has no workers"), Workers(scheduler=running.address):
        pass


def test_losing_the_scheduler_is_an_error(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    dask = Dask(tmp_path)

    def items():
        yield 600
        dask.kill(dask.scheduler)

    try:
        dask.staff(1)
        with Workers(scheduler=dask.address) as workers, pytest.raises(WorkError, match="Lost the scheduler"):
            list(workers.map(time.sleep, items()))
    finally:
        dask.stop()
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("listens", [False, True])
def test_a_port_without_a_scheduler_is_an_error(listens, monkeypatch, capfd):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.create_server(("127.0.0.1", 0)) if listens else socket.socket() as ours:
        if not listens:
            ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(WorkError, match=f"No Dask scheduler answers at {address}"):
            Workers(scheduler=address).__enter__()
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("address", ["", "8786", "tcp://127.0.0.1", "127.0.0.1:99999", "two words:1"])
def test_a_malformed_address_is_refused_before_dask_loads(address, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="is not an address"):
        Workers(scheduler=address).__enter__()


def test_without_dask_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"extra 'cluster'.*pip install"):
        Workers(scheduler="tcp://127.0.0.1:8786").__enter__()
