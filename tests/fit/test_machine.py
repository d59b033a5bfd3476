"""The cores and memory that a command takes by default, and settings of the whole process."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from genefactor import machine
from genefactor.errors import InputError
from genefactor.machine import Budget, budget, in_order, one_blas_thread

GIB = 2**30


@pytest.fixture
def node(monkeypatch, tmp_path):
    """A node of 64 cores and 256 GiB. Gives the default budget for some variables and files."""
    monkeypatch.setattr("psutil.Process.cpu_affinity", lambda _: range(64), raising=False)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=256 * GIB))
    monkeypatch.setattr(machine, "_CGROUP_LIST", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "_CGROUP_ROOT", tmp_path)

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
    monkeypatch.setattr(machine, "address_space", lambda: 4 * 10**9)
    threads, gibibytes = node()
    assert 8 <= threads <= 16 and 1 < gibibytes < 1.6
    monkeypatch.setattr(machine, "address_space", lambda: 10**9)
    with pytest.raises(InputError, match=r"ulimit -v` allows 1\.00 GB"):
        node()


def blas_threads(_=None):
    return {found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas"}


def set_for_the_process(count):
    """On a passing thread, as threadpoolctl lets only one living thread set OpenBLAS's limit."""
    with ThreadPoolExecutor(1) as aside:
        aside.submit(threadpool_limits, count)


def test_every_thread_has_one_blas_thread_and_overlapping_calls_leave_the_users(request):
    """Worth running under MKL too, whose limit belongs to each thread."""
    with one_blas_thread():
        pass  # SciPy's BLAS is loaded
    first, second, before = one_blas_thread(), one_blas_thread(), max(blas_threads())
    request.addfinalizer(lambda: set_for_the_process(before))
    set_for_the_process(2)
    with ThreadPoolExecutor(1) as other:
        users, others = blas_threads(), other.submit(blas_threads).result()
        first.__enter__(), other.submit(second.__enter__).result()
        assert blas_threads() == {1} == set().union(*in_order(blas_threads, range(4), 2))
        first.__exit__(None, None, None)
        assert other.submit(blas_threads).result() == {1}
        other.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == users and other.submit(blas_threads).result() == others


def test_opening_a_run_imports_neither_dask_nor_numba(tiny_run):
    code = (
        "import sys, genefactor; genefactor.open(sys.argv[1]).modules;"
        "sys.exit(' '.join({'dask', 'numba'} & set(sys.modules)) or None)"
    )
    subprocess.run([sys.executable, "-c", code, tiny_run], check=True)
