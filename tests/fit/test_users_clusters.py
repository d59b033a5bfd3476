"""Clusters that the user starts. Everything here listens on loopback only."""

import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from distributed import Client

from genefactor.cluster import joining
from genefactor.errors import ClusterError
from tests import forking
from tests.support import (
    PATIENCE,
    draws_digest,
    interrupt,
    kill_in_last_window,
    listening_hosts,
    snapshot,
    wait_for,
    windows,
)

pytestmark = pytest.mark.usefixtures("every_worker_pays")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Dask:
    """`dask scheduler` and `dask worker` processes."""

    def __init__(self, folder):
        self.file, self.log, self.processes = folder / "scheduler.json", folder / "log", []
        self.scheduler = self.start("scheduler", "--port", "0")

    def start(self, command, *options):
        line = [command, "--scheduler-file", self.file, *LOOPBACK, *options]
        self.processes.append(forking.start("dask", *line, log=self.log))
        return self.processes[-1]

    def start_worker(self, threads):
        return self.start("worker", "--nthreads", threads, "--no-nanny")

    @property
    def address(self):
        wait_for(lambda: self.file.exists() and self.file.read_text().rstrip().endswith("}"))
        return json.loads(self.file.read_text())["address"]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()
            process.join()


@pytest.fixture(scope="module")
def users(tmp_path_factory):
    with Dask(tmp_path_factory.mktemp("dask")) as dask:
        address = dask.address
        dask.start_worker(1), dask.start_worker(2)
        with Client(address, set_as_default=False, timeout=PATIENCE) as client:
            client.wait_for_workers(2, timeout=PATIENCE)
            assert listening_hosts(psutil.Process(p.pid) for p in dask.processes) == {"127.0.0.1"}
            yield SimpleNamespace(client=client, address=address, dask=dask)


def is_clean(client):
    def on_scheduler(dask_scheduler):
        names = [*dask_scheduler.handlers, *dask_scheduler.plugins, *dask_scheduler.tasks]
        return [name for name in names if "genefactor" in name]

    def on_worker():
        return list(getattr(sys.modules.get("genefactor.stages.fit.data"), "_cache", ()))

    return not client.run_on_scheduler(on_scheduler) and not any(client.run(on_worker).values())


def test_two_runs_share_a_cluster_by_address_and_by_file(users, refit, tiny_run, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(refit, tmp_path / "a", scheduler=users.address)
        second = pool.submit(refit, tmp_path / "b", scheduler=users.dask.file)
        first.result(), second.result()
    for out in (tmp_path / "a", tmp_path / "b"):
        assert len(list(out.glob("posterior.zarr/*/draws-*"))) == 2, "each worker took part"
        assert draws_digest(out) == draws_digest(tiny_run)
    wait_for(lambda: is_clean(users.client))


def test_split_chains_equal_those_in_process(users, refit, tmp_path):
    options = {"model": "split", "chains": 2, "iterations": 20}
    refit(tmp_path / "here", **options)
    refit(tmp_path / "there", client=users.client, **options)
    assert draws_digest(tmp_path / "there") == draws_digest(tmp_path / "here")
    assert users.client.status == "running"
    record = json.loads((tmp_path / "there/run.json").read_text())
    assert record["worker_versions"]["numba"] == [record["versions"]["numba"]]


def test_an_interrupted_fit_leaves_nothing_and_resumes_elsewhere(users, refit, tiny_run, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        refit(tmp_path, client=users.client, midway=interrupt)
    wait_for(lambda: is_clean(users.client))
    assert "Traceback" not in users.dask.log.read_text()
    refit(tmp_path)
    assert draws_digest(tmp_path) == draws_digest(tiny_run)


FAULTS = {
    "has 0.0.1": ("genefactor.cluster.joining.software", {"return_value": "0.0.1"}),
    "has no usable genefactor": (
        "genefactor.cluster.joining.software",
        {"side_effect": ImportError},
    ),
    "runs Python 2.7": (
        "distributed.versions.get_system_info",
        {"return_value": {"python": "2.7.18.final.0"}},
    ),
    "cannot see": ("os.access", {"side_effect": lambda path, *_, **__: ".probe-" not in str(path)}),
}


@pytest.mark.parametrize(
    ("place", "message"),
    [
        *(("worker", fault) for fault in FAULTS),
        ("scheduler", "has 0.0.1"),
        ("scheduler", "runs Python 2.7"),
    ],
)
def test_an_unfit_cluster_is_refused_before_any_change(
    users, refit, finished, monkeypatch, place, message
):
    def spoil(target, behaviour):
        from unittest import mock

        mock.patch(target, **behaviour).start()

    def mend():
        sys.modules["unittest.mock"].patch.stopall()

    there = users.client.run if place == "worker" else users.client.run_on_scheduler
    before = snapshot(finished)
    there(spoil, *FAULTS[message])
    for sender in ("run", "run_on_scheduler", "submit", "register_plugin") * ("Python" in message):
        monkeypatch.setattr(Client, sender, lambda *_, **__: pytest.fail("code was sent"))
    try:
        with pytest.raises(ClusterError, match=f"Dask {place}.* {message}"):
            refit(finished, client=users.client, iterations=160)
    finally:
        there(mend)
    assert snapshot(finished) == before


def test_a_killed_worker_is_survived(users, refit, tiny_run, tmp_path, monkeypatch):
    kill_in_last_window(monkeypatch, lambda: psutil.Process(users.dask.processes[1].pid))
    events = refit(tmp_path, scheduler=users.address)
    assert draws_digest(tmp_path) == draws_digest(tiny_run)
    assert events.text.count("going back") == 1
    users.dask.start_worker(1)
    users.client.wait_for_workers(2, timeout=PATIENCE)


def test_no_workers_and_then_a_lost_scheduler(refit, tiny_run, tmp_path, monkeypatch):
    with Dask(tmp_path) as dask:
        address, out = dask.address, tmp_path / "out"
        with monkeypatch.context() as patch, pytest.raises(ClusterError, match="has no workers"):
            patch.setattr(joining, "_JOIN_SECONDS", 0.2)
            refit(out, scheduler=address)
        monkeypatch.setattr(joining, "_JOIN_SECONDS", PATIENCE)
        monkeypatch.setattr(joining, "_CONNECT_SECONDS", 2)
        dask.start_worker(1)
        with pytest.raises(ClusterError, match="scheduler was lost"):
            refit(out, scheduler=address, midway=dask.scheduler.kill)
    refit(out)
    assert draws_digest(out) == draws_digest(tiny_run)


def test_an_unreachable_scheduler(refit, tmp_path, monkeypatch):
    monkeypatch.setattr(joining, "_CONNECT_SECONDS", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ClusterError, match=f"No Dask scheduler answers at {address}"):
            refit(tmp_path / "out", scheduler=address)
    with pytest.raises(ClusterError, match=f"No Dask scheduler answers at {address}"):
        refit(tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()


def test_the_wrong_port_of_a_cluster(users, refit, tmp_path, monkeypatch):
    monkeypatch.setattr(joining, "_CONNECT_SECONDS", 1)
    found = users.client.scheduler_info()
    for address in (next(iter(found["workers"])), f"127.0.0.1:{found['services']['dashboard']}"):
        with pytest.raises(ClusterError, match="No Dask scheduler answers"):
            refit(tmp_path, scheduler=address)


def job_queue(processes=1):
    """Jobs that, like a batch system's, start a while after they are submitted."""
    from dask_jobqueue.local import LocalCluster, LocalJob

    class QueuedJob(LocalJob):
        async def _submit_job(self, script):
            line = f"sleep 1\n{Path(script).read_text()}"
            self.process = subprocess.Popen(["sh", "-c", line], start_new_session=True)
            return str(self.process.pid)

        @classmethod
        async def _close_job(cls, job_id, _):
            with suppress(ProcessLookupError):
                os.killpg(int(job_id), signal.SIGKILL)

    return LocalCluster(
        job_cls=QueuedJob,
        cores=processes,
        processes=processes,
        memory="4GB",
        nanny=processes > 1,
        worker_extra_args=LOOPBACK,
        scheduler_options={"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
    )


def test_jobs_that_end_stop_the_run_which_resumes(refit, tiny_run, tmp_path, monkeypatch):
    """With several processes in a job, Dask lists its workers as requested for ever."""

    def reach_walltime():
        (job,) = jobs.workers.values()
        os.killpg(int(job.job_id), signal.SIGTERM)

    monkeypatch.setattr(joining, "_JOIN_SECONDS", 0.5)
    with job_queue(processes=2) as jobs, Client(jobs, set_as_default=False) as client:
        jobs.scale(jobs=1)
        client.wait_for_workers(2, timeout=PATIENCE)
        for midway in (reach_walltime, None):  # during a run, and before one
            with pytest.raises(ClusterError, match="jobs have ended"):
                refit(tmp_path, client=client, midway=midway)
    finished = windows(tmp_path)
    refit(tmp_path)
    assert windows(tmp_path)[: len(finished)] == finished != []
    assert draws_digest(tmp_path) == draws_digest(tiny_run)


def test_an_adaptive_cluster_starts_a_job_and_keeps_it(refit, tiny_run, tmp_path):
    with job_queue() as jobs, Client(jobs, set_as_default=False) as client:
        jobs.adapt(maximum=1, interval="20ms", wait_count=1)
        assert "queued jobs" in refit(tmp_path, client=client).text
        assert [entry["status"] for _, entry in jobs._adaptive.log].count("up") == 1
        wait_for(lambda: not jobs.observed)
    assert draws_digest(tmp_path) == draws_digest(tiny_run)
    with pytest.raises(ClusterError, match="must be an open"):
        refit(tmp_path / "other", client=client)
