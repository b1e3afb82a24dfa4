"""A job's limits, from control groups laid out as the kernel's documentation describes them."""

import os

import pytest

from tvrestore.execution import limits
from tvrestore.execution.memory import default_budget
from tvrestore.execution.threads import all_cores

MIB = 2**20
GROUPS = {
    "container": ("0::/", {"memory.max": 256 * MIB, "cpu.max": "250000 100000"}),
    "step of a job": (
        "0::/slurm/job_7/step_0",
        {
            "slurm/job_7/memory.max": 300 * MIB,
            "slurm/job_7/memory.stat": f"anon {44 * MIB}\nfile {200 * MIB}",
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/cpu.max": "150000 50000",
            "slurm/job_7/step_0/cpu.max": "max 100000",
        },
    ),
    "first version": (
        "5:memory:/job\n3:cpu,cpuacct:/job\n1:name=systemd:/other",
        {
            "memory/job/memory.limit_in_bytes": 256 * MIB,
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/job/cpu.cfs_quota_us": 300000,
            "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
        },
    ),
}


@pytest.mark.parametrize("name", GROUPS)
def test_the_tightest_limit_holds(name, tmp_path, monkeypatch):
    own, files = GROUPS[name]
    for path, text in {"own": own, **files}.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{text}\n")
    monkeypatch.setattr(limits, "ROOT", tmp_path)
    monkeypatch.setattr(limits, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    assert (default_budget(), all_cores()) == (128 * MIB, 3)
