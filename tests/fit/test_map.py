"""The ordered map over tiles, on local worker processes: encrypted, and behind a launcher."""

import os
import signal
import sys
import time
from itertools import pairwise

import dask
import numpy as np
import pytest

import genefactor as gf
from genefactor.cluster import Cluster
from genefactor.errors import InputError
from genefactor.machine import Budget
from genefactor.posterior.fitted import Fitted
from genefactor.settings.general import Resources
from genefactor.store.expression import open_expression
from tests.support import draws_digest, snapshot

ENCRYPTED = {"distributed.comm.require-encryption": True}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("map")
    launcher = folder / "python"  # as in a Windows venv, Python is a child of what is started
    launcher.write_text(f'#!/bin/sh\n"{sys.executable}" "$@"\nexit $?\n')
    launcher.chmod(0o755)
    with (
        pytest.MonkeyPatch.context() as patch,
        dask.config.set(ENCRYPTED),
        Cluster(Resources(workers=2, threads=4, memory="1GB"), folder) as cluster,
    ):
        patch.setattr(sys, "executable", str(launcher))
        yield cluster


def test_workers_start_behind_a_launcher_and_encrypted(cluster, tmp_path):
    assert os.getpid() not in set(cluster.budget.map(lambda _: os.getppid(), range(4)))
    in_process = Cluster(Resources(threads=1), tmp_path)
    for each, count in ((cluster, 2), (in_process, 1)):
        with each.connected() as connection:
            assert [slot.address[:6] for slot in connection.slots()] == ["tls://"] * count


def test_the_root_the_start_and_the_summary_are_left_to_the_workers(
    cluster, refit, tmp_path, monkeypatch
):
    source = gf.simulate(samples=900, genes=40, factors=2)
    options = {"iterations": 8, "factors": 3, "independent": True}  # or `prepare` reads it back
    refit(tmp_path / "here", source, **options)
    with monkeypatch.context() as patch:
        patch.setattr("genefactor.store.expression.Expression.columns", lambda *_: pytest.fail())
        patch.delattr("genefactor.stages.fit.window.start_chain")
        patch.delattr("genefactor.posterior.draws.Draws.block")
        refit(tmp_path / "there", source, client=cluster, **options)
    assert draws_digest(tmp_path / "there") == draws_digest(tmp_path / "here")
    for store in ("root", "summary"):
        here, there = (tmp_path / name / "posterior.zarr" / store for name in ("here", "there"))
        assert snapshot(there) == snapshot(here) != {}


def test_results_come_in_order_from_every_worker(cluster):
    def slow_at_first(item):
        time.sleep(0.2 * (item == 0))
        return item, os.getpid()

    items, processes = zip(*cluster.budget.map(slow_at_first, iter(range(20))), strict=True)
    assert items == tuple(range(20))
    assert len(set(processes) - {os.getpid()}) == 2
    assert list(cluster.budget.map(str, [])) == []


def test_stores_travel_by_path_and_get_the_workers_budget(cluster, tiny_run):
    expression = open_expression(tiny_run / "expression.zarr")
    fitted = Fitted(expression, tiny_run / "posterior.zarr", cluster.budget)

    def product(number):
        values = fitted.tiles.read(fitted.tiles.bands[0], number)
        return values @ fitted.draws.block(number).loadings(), fitted.draws.budget

    for number, (found, budget) in enumerate(cluster.budget.map(product, range(3))):
        np.testing.assert_array_equal(found, product(number)[0])
        assert budget == Budget(1, 10**9)


def test_tasks_that_fill_a_workers_memory_run_one_at_a_time(cluster):
    def interval(_):
        began = time.monotonic()
        time.sleep(0.05)
        return os.getpid(), began, time.monotonic()

    spans = sorted(cluster.budget.map(interval, range(6), task_bytes=6 * 10**8))
    assert all(a[0] != b[0] or a[2] <= b[1] for a, b in pairwise(spans))


def test_a_tasks_own_error_is_raised(cluster):
    def refuse(item):
        raise InputError(f"tile {item} is damaged")

    with pytest.raises(InputError, match="tile 0 is damaged"):
        list(cluster.budget.map(refuse, range(5)))


def test_a_killed_worker_is_survived(cluster, tmp_path):
    def fatal_once(item):
        if item == 5 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return item * item

    assert list(cluster.budget.map(fatal_once, range(12))) == [i * i for i in range(12)]
    assert (tmp_path / "died").exists()


def test_runs_share_a_cluster_and_fall_back_on_threads_when_they_end(cluster, tmp_path):
    with Cluster(Resources(client=cluster), tmp_path) as inner:
        assert os.getpid() not in set(inner.budget.map(lambda _: os.getpid(), range(3)))
    assert set(inner.budget.map(lambda _: os.getpid(), range(3))) == {os.getpid()}
    assert list(cluster.budget.map(abs, [-1])) == [1]
