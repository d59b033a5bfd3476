"""Whole runs on sparse cells."""

import signal

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import genefactor as gf
from genefactor.store.expression import open_expression
from tests import forking
from tests.support import PATIENCE, RUN, Events, tables

pytestmark = pytest.mark.filterwarnings("ignore::genefactor.errors.GenefactorWarning")


def counted(rng, activities, genes):
    """Counts with 30 genes for each column of `activities`, and rare genes beside them."""
    mean = np.r_[rng.normal(0, 0.3, 30 * activities.shape[1]), rng.normal(-2.3, 0.5, genes)]
    logs = mean + np.pad(activities.repeat(30, axis=1), ((0, 0), (0, genes)))
    rates = np.exp(logs + rng.normal(0, 0.2, (len(logs), 1)))
    return sparse.csr_matrix(rng.poisson(rates), dtype=np.float32)


@pytest.fixture(scope="module")
def few(dataset, tmp_path_factory):
    """190 cells with three modules, among 600 empty droplets, and their run."""
    folder, rng = tmp_path_factory.mktemp("few"), np.random.default_rng(0)
    cells = counted(rng, rng.normal(0, 0.7, (190, 3)), 900)
    soup = rng.poisson(cells.sum(axis=0).A / cells.sum() * rng.lognormal(2, 0.5, (600, 1)))
    kind = rng.choice(["T", "B"], 790)
    data = dataset(sparse.vstack([cells, soup], "csr", np.float32), cell_type=kind)
    data.write_h5ad(folder / "cells.h5ad")
    gf.run(folder / "cells.h5ad", folder / "out", listener=Events(), **RUN)
    return folder / "cells.h5ad", folder / "out"


def test_a_few_cells_among_empty_droplets_give_their_modules(few):
    results = gf.open(few[1])
    assert open_expression(few[1] / "expression.zarr").n_entries
    assert len(results.eigengenes) == 190
    found = results.modules.set_index("gene")["module"]
    planted = found[[f"g{j}" for j in range(90)]].to_numpy().reshape(3, 30)
    assert sorted(np.median(planted, axis=1)) == [1, 2, 3]
    assert (planted == np.median(planted, axis=1, keepdims=True)).mean() > 0.95
    for kind in ("program", "submodule"):
        levels = pd.read_csv(few[1] / f"{kind}_levels.tsv", sep="\t")
        scores = getattr(results, f"{kind}_scores").iloc[:, 0]
        means = scores.groupby(results.samples["cell_type"], observed=True).mean()
        first = levels[levels[kind] == 1].set_index("level")["mean"]
        np.testing.assert_allclose(first, means[first.index], atol=1e-4)


def test_rare_genes_in_a_few_cells_make_no_sets(dataset, tmp_path):
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.outer(rng.lognormal(0, 0.3, 220), rng.lognormal(-2.5, 1, 7000)))
    results = gf.run(dataset(counts), tmp_path / "out", listener=Events())
    assert (len(results.summary), len(results.program_summary)) == (0, 0)
    with pytest.raises(gf.InputError, match="too few cells"):
        gf.run(dataset(counts[:12]), tmp_path / "few")


def test_a_run_that_is_killed_in_every_stage_resumes_to_the_same_tables(few, tmp_path):
    out, log = tmp_path / "out", tmp_path / "log"
    kills = ("prepare", 5), ("prepare", 30), ("fit", 20), ("network", 5), ("traits", 2)
    for stage, write in (*kills, ("report", 8)):
        process = forking.start("tests.prepare.killed", few[0], out, stage, write, log=log)
        process.join(PATIENCE)
        assert process.exitcode == -signal.SIGKILL, (stage, log.read_text())
    gf.run(few[0], out, listener=Events(), **RUN)
    assert tables(out) == tables(few[1])
    assert {path.name for path in out.iterdir()} == {path.name for path in few[1].iterdir()}


@pytest.mark.usefixtures("without_files")
def test_a_program_does_not_fall_where_its_genes_rise(dataset, tmp_path):
    """A response that all cells share, and one that myeloid cells add to half of its genes."""
    rng = np.random.default_rng(0)
    treated, myeloid = rng.random((2, 600)) < [[0.5], [0.4]]
    shared, own = 1.5 * treated + rng.normal(0, 0.3, 600), 2.0 * treated * myeloid
    activities = np.column_stack([shared, shared + own, own, 1.5 * myeloid]) - 1.2
    data = dataset(counted(rng, activities, 600) + counted(rng, np.ones((600, 4)) - 9, 600) * 9)
    results = gf.run(data, tmp_path, listener=Events(), **RUN)
    weights = results.programs.pivot(index="gene", columns="program", values="weight").fillna(0)
    number = weights.reindex([f"g{j}" for j in range(60, 90)]).sum().idxmax()
    scores = results.program_scores.iloc[:, number - 1].to_numpy()
    assert scores[treated & ~myeloid].mean() > scores[~treated & ~myeloid].mean()
