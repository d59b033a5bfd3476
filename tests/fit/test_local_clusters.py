"""Results are the same to the bit wherever, and in whatever memory, the samplers run."""

import multiprocessing
import sys
from functools import partial
from itertools import pairwise

import anndata
import dask
import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import genefactor as gf
from genefactor.cluster import Cluster, local
from genefactor.errors import ClusterError
from genefactor.machine import Budget
from genefactor.progress import Advanced
from genefactor.settings.general import Resources
from genefactor.stages.fit import chain, data, window
from genefactor.stages.fit.chain import make_plan
from genefactor.stages.fit.driver import share_groups
from genefactor.stages.fit.options import FitSettings
from genefactor.store.arrays import read
from genefactor.store.expression import open_expression
from genefactor.store.fit import open_root
from tests.support import (
    FIT,
    PATIENCE,
    Events,
    draws_digest,
    has_ended,
    interrupt,
    kill_in_last_window,
    listening_hosts,
    tables,
)


def local_workers():
    children = [child for child in psutil.Process().children() if not has_ended(child)]
    return [child for child in children if "genefactor.cluster.local" in child.cmdline()]


@pytest.mark.usefixtures("every_worker_pays")
def test_two_processes_equal_one_though_one_is_killed(tiny_run, repeat, tmp_path, monkeypatch):
    def choose():
        first, second = local_workers()
        assert listening_hosts([psutil.Process(), first, second]) == {"127.0.0.1"}
        return first

    kill_in_last_window(monkeypatch, choose)
    events = repeat(tmp_path, workers=2)
    assert events.text.count("going back to the last checkpoint") == 1
    assert draws_digest(tmp_path) == draws_digest(tiny_run)
    assert tables(tmp_path) == tables(tiny_run)
    assert not local_workers()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_runs_after_its_parent_has(tiny_run, tiny_input, tmp_path):
    fit = partial(gf.fit, tiny_input / "data.h5ad", out=tmp_path, listener=Events(), **FIT)
    child = multiprocessing.get_context("fork").Process(target=fit, daemon=True)
    child.start()
    child.join(PATIENCE)
    assert child.exitcode == 0 and draws_digest(tmp_path) == draws_digest(tiny_run)


def test_a_lifetime_meant_for_batch_jobs_spares_a_local_worker(refit, tmp_path):
    with dask.config.set({"distributed.worker.lifetime.duration": "1ms"}):
        assert "Lost" not in refit(tmp_path, iterations=8).text


def test_required_encryption_is_never_dropped(refit, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cryptography", None)
    encrypted = dask.config.set({"distributed.comm.require-encryption": True})
    with encrypted, pytest.raises(ClusterError, match="pip install cryptography"):
        refit(tmp_path)


def test_retries_are_bounded(refit, tmp_path, monkeypatch):
    def lost(*_, **__):
        raise window.AbandonedError

    monkeypatch.setattr(window, "_call", lost)
    with pytest.raises(ClusterError, match=r"4 times in a row.*--memory"):
        refit(tmp_path)


def test_workers_that_cannot_start_give_a_message(refit, tmp_path, monkeypatch):
    monkeypatch.setattr(local.sys, "executable", "false")
    with pytest.raises(ClusterError, match="did not start"):
        refit(tmp_path, workers=2)


@pytest.mark.parametrize(("error", "shown"), [(TimeoutError(), False), (KeyError(), True)])
def test_a_local_cluster_hides_only_connection_faults(tmp_path, caplog, error, shown):
    with Cluster(Resources(threads=1), tmp_path).connected() as connection:
        connection.client.loop.asyncio_loop.call_exception_handler(
            {"message": "left over", "exception": error}
        )
    assert ("left over" in caplog.text) == shown


def test_chains_side_by_side_equal_chains_in_turn(refit, tmp_path):
    options = {"chains": 2, "groups": 2, "iterations": 20, "factors": 6}
    refit(tmp_path / "turn", threads=1, **options)
    events = refit(tmp_path / "side", threads=4, **options)
    assert draws_digest(tmp_path / "side") == draws_digest(tmp_path / "turn")
    assert [event for event in events if isinstance(event, Advanced)][-1] == Advanced(40, 40)


@pytest.mark.parametrize(
    ("samples", "genes", "model", "uses_root"),
    [(300, 90, "joint", True), (40, 90, "joint", False), (40, 90, "split", False)],
)
def test_streaming_equals_caching(refit, tmp_path, monkeypatch, samples, genes, model, uses_root):
    source = gf.simulate(samples=samples, genes=genes, factors=2)
    options = {"model": model, "iterations": 12, "factors": 4, "groups": 2}
    monkeypatch.setattr(data, "_PANEL_ELEMENTS", 2**9)  # several panels in a group
    refit(tmp_path / "ample", source, **options)
    assert (tmp_path / "ample/posterior.zarr/root").exists() == uses_root

    reads, get = [], data._StoredPanels.__getitem__
    monkeypatch.setattr(
        data._StoredPanels, "__getitem__", lambda self, i: reads.append(i) or get(self, i)
    )
    monkeypatch.setattr(data, "_CACHED_SHARE", 1e-6)
    monkeypatch.setattr(window, "_DRAW_SHARE", 1e-6)
    refit(tmp_path / "tight", source, memory="17MB", **options)
    assert reads.count(1) >= 2 * 12, "both groups are read in every iteration"
    assert draws_digest(tmp_path / "tight") == draws_digest(tmp_path / "ample")
    assert not data._cache


def test_the_root_has_the_cross_products_of_rank_deficient_data(refit, tmp_path, monkeypatch):
    values = gf.simulate(samples=400, genes=40, factors=3).X
    copies = np.hstack([values, values, values[:, :20] + values[:, 20:]])
    refit(tmp_path, anndata.AnnData(copies), iterations=20, factors=5)
    expression = open_expression(tmp_path / "expression.zarr")
    assert make_plan(FitSettings(factors=5), expression.dof, 100, 1).uses_root
    monkeypatch.setattr("genefactor.store.fit.ROOT_CHUNK", 16)
    monkeypatch.setattr(data, "ROOT_CHUNK", 16)
    monkeypatch.setattr(data, "_BLOCK_ELEMENTS", 1)  # seven blocks of columns
    data.write_root(expression, tmp_path, Budget(2, 2**30))
    found, whole = read(open_root(tmp_path)), expression.columns(np.arange(100)).astype(float)
    np.testing.assert_allclose(found.T @ found, whole.T @ whole, atol=1e-4 * expression.dof)


def test_a_root_left_by_other_data_is_not_used(refit, tmp_path, monkeypatch):
    first, second = (gf.simulate(samples=100, genes=20, factors=2, seed=seed) for seed in (1, 2))
    options = {"iterations": 8, "factors": 2}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("genefactor.stages.fit.driver._run_chains", lambda *_: interrupt())
        refit(tmp_path / "reused", first, **options)
    assert (tmp_path / "reused/posterior.zarr/root").exists()
    refit(tmp_path / "reused", second, **options)
    refit(tmp_path / "fresh", second, **options)
    assert draws_digest(tmp_path / "reused") == draws_digest(tmp_path / "fresh")


def test_folding_keeps_the_cross_products_of_residuals():
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(np.column_stack([np.ones(30), rng.normal(size=(30, 3))]))[0]
    values = rng.normal(size=(30, 5))
    values -= basis @ (basis.T @ values)
    folded = values[4:] - data.folding_matrix(basis) @ values[:4]
    np.testing.assert_allclose(folded.T @ folded, values.T @ values, atol=1e-5)


@given(st.integers(1, 40), st.lists(st.integers(1, 8), min_size=1, max_size=9))
def test_the_sum_of_the_groups_ignores_how_workers_share_them(groups, threads):
    terms = np.random.default_rng(groups).lognormal(0, 4, (groups, 50)).astype(np.float32)
    terms.flags.writeable = False  # as they arrive at the coordinator
    leaves = [(m, m + 1, terms[m]) for m in range(groups)]
    bounds = share_groups(groups, threads)
    assert bounds[0] == 0 and bounds[-1] == groups and bounds == sorted(bounds)
    own = [(m, m + 1, terms[m].copy()) for m in range(groups)]  # workers add theirs in place
    sent = [part for a, b in pairwise(bounds) for part in chain.merge(own[a:b], groups)]
    ((_, _, shared),), ((_, _, alone),) = chain.merge(sent, groups), chain.merge(leaves, groups)
    np.testing.assert_array_equal(shared, alone)
    np.testing.assert_allclose(alone, terms.sum(axis=0, dtype=float), rtol=1e-5)
