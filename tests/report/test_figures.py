import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import genefactor as gf
from genefactor.output.figures import content
from genefactor.output.report import neighbors, prose
from genefactor.results.record import describe
from tests.results.runs import ODD_LEVEL, ODD_TRAIT, cohort


def test_hub_networks_are_sparse_and_true(results):
    for network in content.hub_networks(results, [1, 2, 3]).values():
        names, edges = network.genes["name"].to_numpy(), network.edges
        assert len(names) <= len(edges) <= 3 * len(names)
        expected = results.posterior.pairs(names[edges["a"]], names[edges["b"]])["correlation"]
        np.testing.assert_allclose(edges["correlation"], expected, atol=1e-4)


def test_large_cohorts_are_subsampled_but_keep_means_and_outliers(results, monkeypatch):
    monkeypatch.setattr(content, "MOST_SAMPLES", 10)
    trait = content.trait_values(results, "site", "anova")
    assert len(trait.values) == content.hub_expression(results, [1])[1].shape[1] == 10
    means = results.eigengenes.groupby(results.samples["site"], observed=True).mean()
    np.testing.assert_allclose(trait.means, means.loc[list(trait.levels)], atol=1e-5)

    odd = results.samples.index.delete(content.shown_samples(results))[0]
    changed = copy.copy(results)
    changed.quality = results.quality.copy()
    changed.quality.loc[odd, "spread"] = 9
    table, named = content.sample_quality(changed)
    assert odd in table.index[named]
    assert len(table) <= 13


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(5, 9), st.integers(-99, 99))))
def test_strongest_edges_against_sorting(edges):
    a, b, values = np.array(edges, int).reshape(-1, 3).T
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(neighbors, "_EDGES_AT_ONCE", 4)
        genes, kept = neighbors.strongest_edges(a, b, values / 100, 2)
    for gene in range(10):
        expected = sorted(np.abs(values[(a == gene) | (b == gene)]), reverse=True)[:2]
        assert np.abs(values[kept[genes == gene]]).tolist() == expected


def test_findings_give_the_planted_directions(results):
    text = " ".join("".join(map(str, sentence)) for sentence in prose.findings(results))
    assert f"“{ODD_TRAIT}”: 1, which is higher in “{ODD_LEVEL}” than in “control”" in text
    assert "“age”: 2, which falls with it" in text
    assert "site" not in text


def test_methods_follow_the_run(results, one_module):
    text = prose.methods(results)
    for phrase in ("129 genes in 80 samples", "did not scale or log", "100 iterations", "sets.gmt"):
        assert phrase in text
    assert "at least 50 genes" in prose.methods(one_module)
    assert "gene sets" not in prose.methods(one_module)


@pytest.mark.parametrize(
    ("options", "phrases"),
    [
        ({"covariate": ["age"], "remove_pcs": 1}, ["TMM", "log2", "'age'", "1 principal comp"]),
        ({"normalize": "cpm"}, ["a million"]),
        ({"normalize": "log"}, ["took log2"]),
        ({"normalize": "rank"}, ["ranks"]),
    ],
)
def test_methods_name_the_normalisation(results, tmp_path, options, phrases):
    counts = cohort()
    counts.X = np.random.default_rng(0).poisson(100 * np.exp(counts.X / 5)).astype(np.float32)
    gf.prepare(counts, tmp_path, listener=lambda event: None, **options)
    changed = copy.copy(results)
    changed.info = results.info | {"decisions": describe(tmp_path)["decisions"]}
    assert [phrase for phrase in phrases if phrase not in prose.methods(changed)] == []


def test_the_highest_level_has_enough_samples():
    means = np.array([[0.0], [9.0], [1.0]])
    trait = content.TraitValues(("low", "single", "high"), np.empty(0), np.array([5, 1, 5]), means)
    assert trait.highest(1) == "high"
