"""The ordered map over tiles, on local worker processes."""

import os
import signal
import time
from itertools import pairwise

import numpy as np
import pytest

from genefactor.cluster import Cluster
from genefactor.errors import InputError
from genefactor.machine import Budget
from genefactor.posterior.fitted import Fitted
from genefactor.settings import Resources
from genefactor.store.expression import open_expression


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    resources = Resources(workers=2, threads=4, memory="1GB")
    with Cluster(resources, tmp_path_factory.mktemp("map")) as cluster:
        yield cluster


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
