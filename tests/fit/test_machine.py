"""The cores and memory that a command takes by default, and settings of the whole process."""

import os
from types import SimpleNamespace

import pytest

from genefactor.errors import InputError
from genefactor.machine import Budget, budget, limits, process_wide

GIB = 2**30


@pytest.fixture
def node(monkeypatch, tmp_path):
    """A node of 64 cores and 256 GiB. Gives the default budget for some variables and files."""
    monkeypatch.setattr("dask.system.cpu_count", lambda: 64)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=256 * GIB))
    monkeypatch.setattr(limits, "_CGROUP_LIST", tmp_path / "cgroup")
    monkeypatch.setattr(limits, "_CGROUP_ROOT", tmp_path)

    def default(variables=(), files=()):
        monkeypatch.setattr(os, "environ", {name: str(variables[name]) for name in variables})
        for name in files:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{files[name]}\n")
        found = budget()
        return found.threads, found.memory / GIB

    return default


JOB = {"SLURM_CPUS_ON_NODE": 8, "SLURM_MEM_PER_CPU": 1024}
STEP = {**JOB, "SLURM_STEP_NUM_NODES": 2, "SLURM_CPUS_PER_TASK": 2}


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, (64, 128)),
        (JOB, (8, 4)),
        ({"SLURM_CPUS_ON_NODE": 8, "SLURM_MEM_PER_NODE": 2048}, (8, 1)),
        ({"SLURM_CPUS_ON_NODE": 64, "SLURM_MEM_PER_NODE": 0}, (64, 128)),  # --mem 0 means all
        ({**STEP, "SLURM_STEP_NUM_TASKS": 8}, (2, 1)),
        ({**STEP, "SLURM_STEP_NUM_TASKS": 2}, (8, 4)),
        ({"NSLOTS": 4, "NCPUS": "many"}, (4, 128)),
    ],
)
def test_a_job_without_core_binding_keeps_to_its_share(node, variables, expected):
    assert node(variables) == expected
    assert budget(3, "1GB") == Budget(3, 10**9)


CGROUPS = {
    "version 2": {
        "cgroup": "0::/slurm/job_7/step_0/task_0",
        "slurm/cpu.max": "1600000 100000",
        "slurm/job_7/cpu.max": "250000 100000",
        "slurm/job_7/memory.max": 4 * GIB,
        "slurm/job_7/step_0/task_0/cpu.max": "max 100000",
        "slurm/job_7/step_0/task_0/memory.max": "max",
        "slurm/job_8/memory.max": GIB,
    },
    "version 1": {
        "cgroup": "4:memory:/job_7/step_0\n3:cpu,cpuacct:/job_7/step_0\n1:name=systemd:/\n0::/",
        "cpu,cpuacct/job_7/cpu.cfs_quota_us": 300000,
        "cpu,cpuacct/job_7/cpu.cfs_period_us": 100000,
        "cpu,cpuacct/job_7/step_0/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/job_7/step_0/cpu.cfs_period_us": 100000,
        "memory/job_7/memory.limit_in_bytes": 4 * GIB,
        "memory/job_7/step_0/memory.limit_in_bytes": 9223372036854771712,
    },
}


@pytest.mark.parametrize("version", CGROUPS)
def test_the_limits_of_an_enclosing_cgroup_hold(node, version):
    assert node(files=CGROUPS[version]) == (3, 2)


def test_threads_and_memory_fit_the_address_space(node, monkeypatch):
    monkeypatch.setattr("ctypes.CDLL", lambda _: None)  # leave this process's allocator alone
    monkeypatch.setattr(limits, "address_space", lambda: 4 * 10**9)
    threads, gibibytes = node()
    assert 8 <= threads <= 16 and 1 < gibibytes < 1.6
    monkeypatch.setattr(limits, "address_space", lambda: 10**9)
    with pytest.raises(InputError, match=r"ulimit -v` allows 1\.00 GB"):
        node()


def test_overlapping_runs_undo_a_global_setting_only_at_the_end():
    history = []

    @process_wide
    def setting():
        history.append("made")
        yield
        history.append("undone")

    first, second = setting(), setting()
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    assert history == ["made"]
    second.__exit__(None, None, None)
    assert history == ["made", "undone"]
