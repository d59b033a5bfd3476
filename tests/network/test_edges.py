"""Edges against the dense matrices that the network never forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import genefactor as gf
from genefactor.stages.network.edges import among_nearest, within_fdr

pytestmark = [
    pytest.mark.filterwarnings("ignore::genefactor.GenefactorWarning"),
    pytest.mark.usefixtures("without_files"),
]
QUICK = {"iterations": 150, "threads": 1, "normalize": "none"}


@pytest.fixture(scope="module")
def data():
    return gf.simulate(samples=150, genes=300, factors=4, seed=3)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("run")


def ends(results):
    return [results.posterior.genes.get_indexer(results.edges[c]) for c in ("gene_a", "gene_b")]


@pytest.mark.parametrize("model", ["joint", "split"])
def test_without_a_neighbour_limit_the_graph_is_the_thresholded_matrix(data, tmp_path, model):
    results = gf.run(data, tmp_path, model=model, neighbors=0, threshold=0.45, fdr=1, **QUICK)
    dense = results.posterior.correlation().to_numpy()
    found = np.zeros(dense.shape, bool)
    found[tuple(ends(results))] = True
    clear = np.abs(dense - 0.45) > 1e-4
    assert (found == np.triu(dense > 0.45, 1))[clear].all()
    np.testing.assert_allclose(results.edges["correlation"], dense[found], atol=1e-4)
    np.testing.assert_allclose(results.edges["pearson"], np.corrcoef(data.X.T)[found], atol=1e-4)


def test_few_edges_are_false(data, out):
    results = gf.run(data, out, neighbors=0, threshold=0.45, fdr=0.02, **QUICK)
    loadings = data.varm["loadings"]
    loadings = loadings / np.sqrt((loadings**2).sum(axis=1) + data.var["noise"].to_numpy())[:, None]
    truth = (loadings @ loadings.T)[tuple(ends(results))]
    assert len(truth) > 1000
    assert (truth <= 0.45).mean() <= 0.05
    assert (1 - results.edges["probability"]).mean() <= 0.02


def test_every_gene_of_a_module_has_its_neighbours_and_edges_match_pairs(data, out):
    results = gf.run(data, out, neighbors=5, reset=["threshold", "fdr"], **QUICK)
    degree = np.bincount(np.concatenate(ends(results)), minlength=300)
    assert np.median(degree[data.var["module"] > 0]) >= 5
    assert len(results.edges) <= 5 * 300
    edges = results.edges
    assert edges["correlation"].between(edges["lower"], edges["upper"]).all()
    pairs = results.posterior.pairs(edges["gene_a"], edges["gene_b"])
    pd.testing.assert_frame_equal(pairs, edges[pairs.columns], check_dtype=False)


def test_partial_correlation_has_a_working_threshold_of_its_own(data, out):
    results = gf.run(data, out, measure="partial", reset=["threshold", "fdr", "neighbors"], **QUICK)
    planted = data.var["module"].to_numpy()
    a, b = ends(results)
    assert len(a) > 1000
    assert (planted[a] == planted[b]).mean() > 0.95
    assert results.edges["correlation"].median() < 0.1


def test_a_tight_pair_without_a_factor_is_a_direct_edge(data, tmp_path):
    table = data.to_df()
    rng = np.random.default_rng(0)
    table["XIST"] = rng.standard_normal(150)
    table["TSIX"] = table["XIST"] + 0.3 * rng.standard_normal(150)
    # A pair that only one wild sample holds together is no edge.
    table[["spike_a", "spike_b"]] = rng.standard_normal((150, 2))
    table.iloc[0, -2:] = 40
    edges = gf.run(table, tmp_path, factors=4, **QUICK).edges.set_index(["gene_a", "gene_b"])
    assert edges.loc[("XIST", "TSIX"), "source"] == "direct"
    expected = table["XIST"].corr(table["TSIX"])
    assert edges.loc[("XIST", "TSIX"), "correlation"] == pytest.approx(expected, abs=1e-4)
    assert ("spike_a", "spike_b") not in edges.index


def test_keeping_the_tiles_in_memory_changes_nothing(data, tmp_path, monkeypatch):
    kept = gf.run(data, tmp_path / "kept", **QUICK | {"iterations": 80})
    monkeypatch.setattr("genefactor.posterior.tiles._MOST_KEPT_BYTES", 0)
    streamed = gf.run(data, tmp_path / "streamed", **QUICK | {"iterations": 80})
    assert len(kept.edges)
    for name in ("edges", "modules", "eigengenes"):
        pd.testing.assert_frame_equal(
            getattr(kept, name), getattr(streamed, name), check_exact=True
        )


def test_a_graph_too_large_for_the_memory_is_refused(tmp_path):
    data = gf.simulate(samples=60, genes=700, factors=1)
    with pytest.raises(gf.InputError, match="Raise --threshold"):
        gf.run(data, tmp_path, neighbors=0, memory="20MB", factors=2, **QUICK)


@given(st.lists(st.floats(0.5, 1), max_size=40), st.floats(0.001, 0.5))
def test_the_fdr_cut_keeps_the_longest_run_of_most_probable_edges(probabilities, fdr):
    probability = np.array(probabilities)
    kept = within_fdr(probability, fdr)
    ranked = np.sort(probability)[::-1]
    assert sorted(probability[kept], reverse=True) == ranked[: len(kept)].tolist()
    assert (1 - probability[kept]).sum() <= fdr * len(kept) + 1e-9
    if len(kept) < len(ranked):
        assert (1 - ranked[: len(kept) + 1]).mean() > fdr - 1e-9


@given(st.integers(0, 1000), st.integers(1, 6))
def test_nearest_neighbours_are_the_union_of_both_directions(seed, neighbors):
    similarity = np.triu(np.random.default_rng(seed).random((9, 9)), 1)
    pairs = np.array(np.triu_indices(9, 1))
    full = similarity + similarity.T
    near = full >= np.sort(full, axis=1)[:, [-neighbors]]
    kept = among_nearest(pairs, similarity[tuple(pairs)], neighbors)
    assert (kept == (near | near.T)[tuple(pairs)]).all()
