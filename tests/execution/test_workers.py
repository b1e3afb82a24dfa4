import math
import operator
import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import psutil
import pytest

from tvrestore import InputError, WorkError
from tvrestore.execution.workers import IN_FLIGHT, Workers

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


@pytest.fixture
def other_thread():
    """A progress bar's thread, with which workers must be fresh interpreters."""
    done = threading.Event()
    thread = threading.Thread(target=done.wait)
    thread.start()
    yield
    done.set()
    thread.join()


@pytest.fixture(params=["alone", "threaded"])
def pool(request):
    if request.param == "threaded":
        request.getfixturevalue("other_thread")
    with Workers(2) as workers:
        yield workers


def test_one_job_runs_here_lazily_and_in_order():
    seen = []
    with Workers() as workers:
        results = workers.map(lambda item: seen.append(item) or os.getpid(), "abc")
        assert (next(results), seen, workers.count) == ((0, os.getpid()), ["a"], 1)
        assert [index for index, _ in results] == [1, 2]


def test_each_result_comes_once_with_its_index(pool):
    assert sorted(pool.map(math.factorial, range(20))) == [(n, math.factorial(n)) for n in range(20)]
    assert list(pool.map(math.factorial, [])) == []


def test_two_tasks_run_at_once_and_the_first_done_comes_first(pool, tmp_path):
    flag = tmp_path / "flag"
    waits = f"import os, time\nwhile not os.path.exists({str(flag)!r}): time.sleep(0.01)"
    results = pool.map(operator.call, [partial(exec, waits, {}), os.getpid])
    index, pid = next(results)
    assert index == 1 and pid != os.getpid()
    flag.touch()
    assert list(results) == [(0, None)]


def test_items_are_drawn_only_as_needed(pool):
    drawn = []
    items = (drawn.append(n) or n for n in range(30))
    ahead = [len(drawn) - taken for taken, _ in enumerate(pool.map(abs, items))]
    assert max(ahead) == IN_FLIGHT * pool.count == 4


def test_data_larger_than_a_pipe_goes_both_ways(pool):
    items = [os.urandom(2**21) for _ in range(5)]
    assert dict(pool.map(bytes.swapcase, items)) == {at: item.swapcase() for at, item in enumerate(items)}


def test_exceptions_arrive_as_they_are_and_the_pool_lives_on(pool):
    with pytest.raises(InputError, match=r"^`jobs` must be a whole number"):
        list(pool.map(Workers, [0]))
    with pytest.raises(FileNotFoundError) as caught:
        list(pool.map(os.stat, ["no such file"]))
    assert caught.value.filename == "no such file"
    assert list(pool.map(abs, [-1])) == [(0, 1)]


def test_an_exception_that_cannot_travel_keeps_its_message(pool):
    with pytest.raises(WorkError, match="Local: out of film"):
        list(pool.map(eval, ["(_ for _ in ()).throw(type('Local', (Exception,), {})('out of film'))"]))


def test_a_dead_worker_is_a_work_error_and_is_replaced(pool):
    for _ in range(2):
        with pytest.raises(WorkError, match="worker process died"):
            list(pool.map(os._exit, [1]))
    assert list(pool.map(abs, [-1])) == [(0, 1)]


def test_what_a_task_prints_does_not_spoil_its_reply(pool):
    assert list(pool.map(partial(os.write, 1), [b"noise\n"])) == [(0, 6)]


@pytest.mark.parametrize("jobs", [1, 2])
def test_blas_has_one_thread(jobs):
    threads = (
        "__import__('numpy') and [p['num_threads'] for p in __import__('threadpoolctl').threadpool_info()]"
    )
    eval(threads)
    with Workers(jobs) as workers:
        ((_, counts),) = workers.map(eval, [threads])
    assert set(counts) <= {1}


@pytest.mark.parametrize("jobs", [0, -1, 1.5, "many"])
def test_senseless_jobs_are_refused(jobs):
    with pytest.raises(InputError, match="`jobs"):
        Workers(jobs)


UNGUARDED_SCRIPT = """
import signal, sys, threading
from tvrestore.execution.workers import Workers

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell starts background jobs without it
print("started", flush=True)
if sys.argv[1] == "threaded":
    threading.Thread(target=threading.Event().wait, daemon=True).start()
try:
    with Workers(2) as workers:
        list(workers.map(exec, [sys.argv[2]] * 4))
except KeyboardInterrupt:
    sys.exit(130)
"""
ENDLESS_TASK = """
import os, time
try:
    os.write(2, b"%d\\n" % os.getpid())
    time.sleep(600)
finally:
    time.sleep(0.1)
    os.write(2, b"tidied\\n")
"""


def start_script(folder, mode, task):
    script = folder / "script.py"
    script.write_text(UNGUARDED_SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "bufsize": 0}
    return subprocess.Popen([sys.executable, script, mode, task], start_new_session=True, **pipes)


def has_ended(pid):
    deadline = time.monotonic() + 20
    try:
        while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
            if time.monotonic() > deadline:
                return False
            time.sleep(0.02)
    except psutil.NoSuchProcess:
        pass
    return True


@pytest.mark.parametrize("mode", ["alone", "threaded"])
def test_a_script_without_a_main_guard_runs_once(tmp_path, mode):
    script = start_script(tmp_path, mode, "pass")
    output, errors = script.communicate(timeout=60)
    assert (output.split(), errors, script.returncode) == ([b"started"], b"", 0)


@posix
@pytest.mark.parametrize("mode", ["alone", "threaded"])
@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_workers_end_quietly_with_their_parent(tmp_path, mode, ending):
    script = start_script(tmp_path, mode, ENDLESS_TASK)
    pids = [int(script.stderr.readline()) for _ in range(2)]
    number = getattr(signal, ending)
    (os.kill if ending == "SIGKILL" else os.killpg)(script.pid, number)
    _, errors = script.communicate(timeout=60)
    assert errors.split() == [b"tidied"] * 2
    assert script.returncode == (130 if ending == "SIGINT" else -number)
    assert all(map(has_ended, pids))
