"""Submodules and programs, on planted data."""

import tarfile
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.cluster.hierarchy import linkage

import genefactor as gf
from genefactor.posterior.draws import LowRank
from genefactor.stages.network import programs, submodules
from genefactor.stages.network.communities import adjacency
from genefactor.stages.network.submodules import average_linkage
from tests.support import snapshot

BROAD, PLAIN = range(200), range(200, 300)
NESTED = [range(start, start + 10) for start in (0, 10, 20)]
OVERLAPPING = [range(start, start + 45) for start in (300, 330, 360)]
OPPOSED = range(335, 405, 7)
PLANTED = [BROAD, PLAIN, *NESTED, *OVERLAPPING]


def planted(sets, samples=250, genes=500):
    """The data, with Ensembl ids and symbols, and each set's factor."""
    rng = np.random.default_rng(0)
    values, factors = (rng.standard_normal((samples, n)) for n in (genes, len(sets)))
    for members, factor in zip(sets, factors.T, strict=True):
        values[:, members] += np.outer(factor, rng.uniform(0.8, 1.3, len(members)))
    values[:, [gene for gene in OPPOSED if gene < genes]] *= -1
    obs = pd.DataFrame({"dose": factors[:, -1:].sum(axis=1)}, [f"s{i}" for i in range(samples)])
    names = [f"G{gene}" for gene in range(genes)]
    var = pd.DataFrame({"symbol": names}, [f"ENSG{gene:011}.1" for gene in range(genes)])
    return anndata.AnnData(values.astype(np.float32), obs, var), factors


def run(data, out, **options):
    return gf.run(data, out, iterations=100, threads=1, listener=lambda event: None, **options)


def best_match(sets, genes):
    """The number of the most similar set, and its Jaccard index."""
    shared = sets.members.toarray()[genes].sum(axis=0)
    jaccard = shared / (sets.sizes + len(genes) - shared)
    return jaccard.argmax() + 1, jaccard.max()


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("views")
    terms = {"nested": NESTED[0], "shared": OVERLAPPING[1], "all": range(500)}
    lines = ["\t".join([name, name, *(f"G{g}" for g in genes)]) for name, genes in terms.items()]
    (folder / "sets.gmt").write_text("\n".join(lines))
    return run(planted(PLANTED)[0], folder / "out", gene_sets=[folder / "sets.gmt"])


def test_sets_inside_a_module_come_back_as_submodules(results):
    table, found = results.submodules.set_index("submodule"), results.views["submodule"].sets
    assert table["size"].is_monotonic_decreasing
    for genes in NESTED:
        number, jaccard = best_match(found, genes)
        assert jaccard == 1
        assert (results.modules["submodule"][genes] == number).all()
        assert table["module"][number] == results.modules["module"][genes].mode()[0]
        assert set(table["hubs"][number].split(", ")) < {f"G{gene}" for gene in genes}
        assert ("nested" in table["label"][number]) == (genes == NESTED[0])
        mean = stats.zscore(planted(PLANTED)[0].X[:, genes]).mean(axis=1)
        scores = results.submodule_scores[f"submodule_{number:03}"]
        np.testing.assert_allclose(scores, stats.zscore(mean, ddof=1), atol=1e-3)


def test_a_module_that_one_factor_explains_is_not_cut_up(results):
    for genes in (PLAIN, BROAD[30:]):
        assert len(set(results.modules["submodule"][genes]) - {0}) <= 1


def test_spare_factors_make_no_submodule_or_program(tmp_path):
    found = run(planted([BROAD], 100, 300)[0], tmp_path, factors=20)
    assert len(found.submodules) <= 1
    assert best_match(found.views["program"].sets, BROAD)[1] > 0.95
    assert len(found.program_summary) <= 2


def test_noise_has_no_submodule_and_no_program(tmp_path):
    values = np.random.default_rng(0).standard_t(3, (50, 400))
    found = run(pd.DataFrame(values).add_prefix("g").rename(str), tmp_path, factors=10)
    for name in ("submodules", "programs", "program_summary", "program_traits"):
        assert pd.read_csv(tmp_path / f"{name}.tsv", sep="\t").empty
    assert found.program_scores.shape == found.submodule_scores.shape == (50, 0)


def test_programs_that_share_genes_come_back_with_signs_and_activities(results):
    found, factors = results.views["program"].sets, planted(PLANTED)[1]
    assert len(found) <= len(PLANTED) + 1
    for genes, factor in zip(PLANTED, factors.T, strict=True):
        number, jaccard = best_match(found, genes)
        assert jaccard >= 0.85
        assert np.corrcoef(found.scores[:, number - 1], factor)[0, 1] > 0.8
        members, weights = found.ranked(number)
        assert ((weights < 0) == np.isin(members, OPPOSED))[np.isin(members, genes)].all()
    np.testing.assert_allclose(found.scores.std(axis=0, ddof=1), 1, rtol=1e-4)
    assert results.programs["probability"].between(0.5, 1).all()
    best = results.program_traits.sort_values("p_value").iloc[0]
    assert (best["program"], best["trait"]) == (best_match(found, PLANTED[-1])[0], "dose")


def test_program_weights_rebuild_the_expression(results):
    weights = results.programs.pivot(index="program", columns="gene", values="weight").fillna(0)
    values = results.expression(weights.columns).to_numpy()
    solved = np.linalg.lstsq(weights.T, values.T)[0].T
    np.testing.assert_allclose(results.program_scores, solved, atol=1e-3)
    shares = results.program_summary["variance_explained"]
    assert shares.is_monotonic_decreasing
    explained = ((solved @ weights.to_numpy()) ** 2).mean(axis=0).sum() / len(results.modules)
    assert shares.sum() == pytest.approx(explained, rel=0.1)


def test_program_lists_are_split_by_sign_and_come_by_symbol(results):
    number = best_match(results.views["program"].sets, OVERLAPPING[1])[0]
    assert "shared" in results.program_summary["label"][number - 1]
    table = pd.read_csv(results.path / "programs.tsv", sep="\t").query("program == @number")
    for folder, column in (("gene_lists", "gene"), ("gene_lists/symbols", "symbol")):
        up, down = (
            (results.path / folder / f"program_{number:03}{end}.txt").read_text().split()
            for end in ("", "_negative")
        )
        assert up + down[::-1] == table[column].tolist()
        assert len(down) == (table["weight"] < 0).sum()
    symbols = results.modules.set_index("gene")["symbol"]
    edges = pd.read_csv(results.path / "edges.tsv.gz", sep="\t")
    assert edges["symbol_b"].tolist() == symbols[edges["gene_b"]].tolist()


@pytest.mark.parametrize("kind", ["submodule", "program"])
def test_new_samples_are_scored_with_all_genes_or_half(results, kind):
    data, scores = planted(PLANTED)[0], getattr(results, f"{kind}_scores")
    np.testing.assert_allclose(results.project(data[:9].copy(), kind=kind), scores[:9], atol=1e-3)
    with pytest.warns(gf.GenefactorWarning, match=f"of the {kind}s' genes"):
        halved = results.project(data[:, ::2].copy(), kind=kind)
    slopes = (halved * scores).sum() / (scores**2).sum()
    has_genes = halved.notna().all()  # half of a small set is too few for a score
    assert has_genes[:3].all()
    np.testing.assert_allclose(slopes[has_genes], 1, atol=0.08)


def test_an_unknown_kind_is_refused(results):
    with pytest.raises(gf.InputError, match="kind cannot be 'programs'"):
        results.project(planted(PLANTED)[0], kind="programs")


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.integers(2, 40))
def test_the_tree_on_a_complete_graph_is_scipys_average_linkage(seed, genes):
    vectors = np.random.default_rng(seed).uniform(0.3, 1, (genes, 4)).astype(np.float32) ** 2
    a, b = np.triu_indices(genes, 1)
    extra = np.random.default_rng(seed).uniform(0.15, 0.3, len(a))
    tree = linkage(5 - np.einsum("ij,ij->i", vectors[a], vectors[b]) - extra, "average")
    sizes, heights = np.ones(genes), []
    for level in average_linkage(vectors, np.array([a, b]), extra, 0):
        heights += list(5 - level.between / sizes[level.kept] / sizes[level.absorbed])
        sizes[level.kept] += sizes[level.absorbed]
    np.testing.assert_allclose(np.sort(heights), tree[:, 2], atol=1e-4)


def test_copies_of_a_gene_end_up_together():
    vectors = np.repeat(np.eye(2, dtype=np.float32), [8, 6], axis=0)
    pairs = np.array(np.triu(vectors @ vectors.T, 1).nonzero())
    *_, last = average_linkage(vectors, pairs, np.zeros(pairs.shape[1]), 0.1)
    assert pd.factorize(last.cluster)[0].tolist() == [0] * 8 + [1] * 6


def test_a_stranded_gene_joins_its_set_and_a_distant_or_unlinked_one_does_not():
    vectors = np.array([[0.8, 0]] * 5 + [[0.7, 0.4], [0.5, 0.6], [0.8, 0]], np.float32)
    links = adjacency(8, np.array(np.triu_indices(7, 1)), np.ones(21, np.float32))
    labels = submodules._join_close_genes(np.repeat([1, 0], [5, 3]), vectors, links, 0 * links)
    assert labels.tolist() == [1] * 6 + [0, 0]


def test_the_tail_of_a_diffuse_axis_is_no_program():
    rng = np.random.default_rng(0)
    loadings = np.zeros((3000, 2), np.float32)
    loadings[:20, 0], loadings[20:, 1] = 0.6, rng.normal(0, 0.15, 2980)
    draws = [LowRank(rng.normal(loadings, 0.05), None, 1) for _ in range(25)]
    correlation = np.triu(loadings @ loadings.T, 1)
    pairs = np.array((np.abs(correlation) > 0.15).nonzero())
    model = LowRank(loadings, 1 - (loadings**2).sum(axis=1), 1)
    found = programs.find_programs(model, draws, pairs, correlation[tuple(pairs)])
    assert found.gene.tolist() == list(range(20))


def test_the_spread_of_the_weights_ignores_how_the_draws_are_rotated():
    rng = np.random.default_rng(0)
    loadings = rng.standard_normal((400, 3), np.float32)
    turns = stats.ortho_group.rvs(3, 200, rng)
    draws = (LowRank(rng.normal(loadings, 0.1) @ turn, None, 1) for turn in turns)
    spread = programs._posterior_spread(loadings, draws, np.eye(3, dtype="f"), np.arange(50))
    np.testing.assert_allclose(spread, 0.1, rtol=0.2)


def test_a_run_of_the_first_release_gains_the_views_without_a_new_fit(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "stored/format-1.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    out = tmp_path / "run"
    fit, before = snapshot(out / "posterior.zarr"), gf.open(out)
    assert before.programs.empty and before.submodules.empty
    modules = before.modules.query("module > 0").groupby("module").groups
    found = gf.network(out, threads=1, listener=lambda event: None).views["program"].sets
    assert all(best_match(found, genes)[1] > 0.85 for genes in modules.values())
    assert len(pd.read_csv(out / "program_summary.tsv", sep="\t")) == len(modules)
    assert snapshot(out / "posterior.zarr") == fit
