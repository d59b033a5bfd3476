"""`prepare` on a real cluster of two worker processes."""

import os

import numpy as np
import psutil
import pytest
from scipy import sparse

import genefactor as gf
from genefactor.cluster import Cluster
from genefactor.errors import InputError
from genefactor.settings.general import Resources
from genefactor.stages.prepare.rows import Rows
from tests.support import RUN, tables


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(Resources(workers=2, threads=2), tmp_path_factory.getbasetemp()) as cluster:
        yield cluster


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("genefactor.normalize.blocks._BLOCK_ELEMENTS", 2000)


@pytest.fixture
def bulk(dataset, counts, rng, tmp_path):
    values = np.vstack([rng.poisson(counts) for _ in range(5)]).astype(float)
    values[rng.random(values.shape) < 0.01] = np.nan
    data = dataset(values, batch=np.arange(300) % 3, arm=np.arange(300) // 100 == 1)
    data.write_h5ad(tmp_path / "bulk.h5ad")
    return tmp_path / "bulk.h5ad"


def forbid_reading_here(monkeypatch):
    """Beyond a glance at the first block."""
    stream = Rows._stream

    def first_only(rows):
        yield next(stream(rows))
        pytest.fail("the user's process read the input")

    monkeypatch.setattr(Rows, "_stream", first_only)


def after_first_result(monkeypatch, action):
    """Do something once, in the middle of the first pass."""
    original, waiting = Cluster.map, [action]

    def interrupted(*arguments):
        for result in original(*arguments):
            yield result
            if waiting:
                waiting.pop()()

    monkeypatch.setattr(Cluster, "map", interrupted)


def assert_same(found, expected):
    assert found.digest == expected.digest
    assert found.quality.equals(expected.quality)
    assert found.genes.equals(expected.genes)


def test_workers_read_sparse_cells_from_zarr(
    prepared, cluster, dataset, cells, tmp_path, monkeypatch
):
    source = tmp_path / "cells.zarr"
    dataset(sparse.csr_matrix(cells), donor=np.arange(400) % 30).write_zarr(source)
    pooled, expected = prepared(source, aggregate=("donor",)), prepared(source)
    assert_same(prepared(source, budget=cluster.budget, aggregate=("donor",)), pooled)
    forbid_reading_here(monkeypatch)
    assert_same(prepared(source, budget=cluster.budget), expected)


def test_this_process_takes_over_from_workers_that_see_another_file(
    prepared, cluster, bulk, monkeypatch
):
    expected, original = prepared(bulk), Cluster.map

    def another_file_after_one_task(self, function, items, task_bytes):
        yield from original(self, function, items[:1], task_bytes)
        os.utime(bulk, (0, 0))
        (unread,) = original(self, function, items[1:2], task_bytes)
        assert unread is None
        yield unread

    monkeypatch.setattr(Cluster, "map", another_file_after_one_task)
    assert_same(prepared(bulk, budget=cluster.budget), expected)


def test_a_fault_that_a_worker_meets_is_named_as_usual(prepared, cluster, dataset, rng, tmp_path):
    values = rng.normal(size=(300, 300))
    values[250, 7] = np.inf
    dataset(values).write_h5ad(tmp_path / "bad.h5ad")
    with pytest.raises(InputError, match="infinite value for sample 's250' and gene 'g7'"):
        prepared(tmp_path / "bad.h5ad", budget=cluster.budget)


def test_a_lost_worker_changes_nothing(prepared, cluster, bulk, monkeypatch):
    options = {"covariate": ("batch",), "keep": ("arm=False",), "exclude": ("s3",)}
    expected = prepared(bulk, **options)
    (worker,) = cluster.budget.map(lambda _: os.getpid(), [0])
    assert psutil.Process(worker) in psutil.Process().children(recursive=True)
    after_first_result(monkeypatch, psutil.Process(worker).kill)
    forbid_reading_here(monkeypatch)
    assert_same(prepared(bulk, budget=cluster.budget, **options), expected)


@pytest.mark.filterwarnings("ignore::genefactor.errors.GenefactorWarning")
@pytest.mark.parametrize("top_genes", [None, 150])  # the sampler reads the cells, or their root
def test_a_run_on_cells_is_the_same_on_workers(
    cluster, dataset, rng, tmp_path, monkeypatch, top_genes
):
    monkeypatch.setattr("genefactor.store.arrays._MOST_CHUNK_ROWS", 130)
    logs = np.pad(rng.normal(2, 0.7, (250, 2)).repeat(20, axis=1), ((0, 0), (0, 360))) - 2.3
    data = dataset(sparse.csr_matrix(rng.poisson(np.exp(logs)), dtype=np.float32))
    for name, client in (("here", None), ("there", cluster)):
        found = gf.run(data, tmp_path / name, client=client, top_genes=top_genes, **RUN)
    assert len(found.summary) >= 2 and len(found.programs) > 20
    assert tables(tmp_path / "there") == tables(tmp_path / "here")
