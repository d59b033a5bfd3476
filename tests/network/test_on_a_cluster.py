"""The network stage on two worker processes."""

import os
import signal

import numpy as np
import pandas as pd
import pytest

import genefactor as gf
from genefactor.cluster import Cluster
from genefactor.machine import Budget, one_blas_thread
from genefactor.posterior.fitted import Fitted
from genefactor.settings.general import Resources
from genefactor.stages.network import modules
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.network.stage import build_network

pytestmark = [
    pytest.mark.filterwarnings("ignore::genefactor.GenefactorWarning"),
    pytest.mark.usefixtures("without_files"),
]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    resources = Resources(workers=2, threads=4, memory="100MB")
    with Cluster(resources, tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


def fit_of(samples, genes):
    """Too few factors for the modules, so that there are direct pairs too."""
    data = gf.simulate(samples=samples, genes=genes, factors=5, seed=2)
    return gf.fit(data, factors=4, iterations=40, groups=3, threads=1, normalize="none")


def network_of(posterior, budget, **options):
    fitted = Fitted(posterior._fitted.expression, posterior._fitted.path, budget)
    with one_blas_thread():
        return fitted, build_network(fitted, NetworkSettings(**options))


def assert_identical(one, other):
    parts = [one.parts, other.parts]
    for name, part in parts[0].items():
        if isinstance(part, pd.DataFrame):
            pd.testing.assert_frame_equal(part, parts[1][name], check_exact=True)
        else:
            np.testing.assert_array_equal(part, parts[1][name])


@pytest.mark.parametrize(("samples", "genes"), [(150, 1400), (4200, 150)], ids=["genes", "samples"])
def test_the_workers_give_the_same_bits_and_the_command_reads_no_draw(
    cluster, monkeypatch, samples, genes
):
    posterior = fit_of(samples, genes)
    here = network_of(posterior, Budget(2, 2**30), min_size=10)[1]
    assert set(here.parts["edges"]["source"]) == {"factor", "direct"}
    monkeypatch.delattr("genefactor.posterior.draws.Draws.block")
    monkeypatch.delattr("genefactor.stages.network.edges._keep_best")
    monkeypatch.delattr("genefactor.posterior.residuals._beyond")
    assert_identical(here, network_of(posterior, cluster.budget, min_size=10)[1])


def test_a_worker_that_dies_in_a_rebuild_changes_nothing(cluster, monkeypatch, tmp_path):
    posterior, options = fit_of(60, 200), {"unsigned": True, "measure": "partial"}
    here = network_of(posterior, Budget(1, 2**30), **options)[1]

    def fatal_once(*arguments):
        if arguments[-2] > 7 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return modules._rebuild(*arguments)  # the worker's own, which is not patched

    monkeypatch.setattr(modules, "_rebuild", fatal_once)
    assert_identical(here, network_of(posterior, cluster.budget, **options)[1])
    assert (tmp_path / "died").exists()
